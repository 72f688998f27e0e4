package codecs

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	obu "github.com/Eyevinn/mp4ff/av1"
	"github.com/Eyevinn/mp4ff/avc"
	"github.com/Eyevinn/mp4ff/hevc"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/codec/cmaf"
	mt "gstlocmaf/tests/mediatest"
)

// The picture fades and turns, so that encoders use weights and global motion.
const (
	turning    = "-f lavfi -i testsrc2=s=320x192:r=25,rotate=t/4,fade=in:0:12 -frames:v 24 -movflags cmaf+frag_every_frame+delay_moov+skip_trailer "
	x265Params = "-c:v libx265 -preset veryfast -x265-params log-level=none:keyint=16:"
	libaom     = "-c:v libaom-av1 -cpu-used 6 -b:v 300k "
)

func finderOf(t testing.TB, header []byte) RangeFinder {
	t.Helper()
	h, err := cmaf.ParseHeader(header)
	mt.Must(t, err)
	_, finder := NewRangeFinder(h.Describe().Boxes)
	return finder
}

// mp4ffRanges returns a function that has mp4ff find what cbcs protects.
func mp4ffRanges(t *testing.T, header, first []byte) func(sample []byte) ([]mp4.SubSamplePattern, error) {
	file, err := mp4.DecodeFile(bytes.NewReader(header))
	mt.Must(t, err)
	entry := file.Init.Moov.Trak.Mdia.Minf.Stbl.Stsd.Children[0].(*mp4.VisualSampleEntryBox)
	switch {
	case entry.AvcC != nil:
		spss, ppss := map[uint32]*avc.SPS{}, map[uint32]*avc.PPS{}
		spss[0], err = avc.ParseSPSNALUnit(entry.AvcC.SPSnalus[0], false)
		mt.Must(t, err)
		ppss[0], err = avc.ParsePPSNALUnit(entry.AvcC.PPSnalus[0], spss)
		mt.Must(t, err)
		return func(s []byte) ([]mp4.SubSamplePattern, error) { return mp4.GetAVCProtectRanges(spss, ppss, s, "cbcs") }
	case entry.HvcC != nil:
		spss, ppss := map[uint32]*hevc.SPS{}, map[uint32]*hevc.PPS{}
		spss[0], err = hevc.ParseSPSNALUnit(entry.HvcC.GetNalusForType(hevc.NALU_SPS)[0])
		mt.Must(t, err)
		ppss[0], err = hevc.ParsePPSNALUnit(entry.HvcC.GetNalusForType(hevc.NALU_PPS)[0], spss)
		mt.Must(t, err)
		return func(s []byte) ([]mp4.SubSamplePattern, error) { return mp4.GetHEVCProtectRanges(spss, ppss, s, "cbcs") }
	}
	sequence, err := sequenceHeaderIn(first) // the one that SVT-AV1 gives for av1C is not the one that it uses
	mt.Must(t, err)
	decoder, err := obu.NewFrameHeaderDecoder(sequence.SequenceHeader)
	mt.Must(t, err)
	return func(s []byte) ([]mp4.SubSamplePattern, error) { return mp4.GetAV1ProtectRanges(decoder, s, "cbcs") }
}

func TestRangesAreThoseOfMp4ff(t *testing.T) {
	for name, encoder := range map[string]string{
		"H.264 with weights and B-frames": "-c:v libx264 -preset slower -g 16",
		"H.264 in slices with CAVLC":      "-c:v libx264 -profile:v baseline -x264-params slices=5:no-deblock=1",
		"H.264 interlaced":                "-c:v libx264 -flags +ildct+ilme -x264-params slices=2:open-gop=1:keyint=8",
		"H.264 4:4:4":                     "-c:v libx264 -pix_fmt yuv444p",
		"H.264 monochrome":                "-c:v libx264 -pix_fmt gray",
		"H.265 with weights":              x265Params + "weightb=1:weightp=1:ref=4",
		"H.265 in slices":                 x265Params + "slices=3:ctu=16:no-sao=1:no-temporal-mvp=1",
		"H.265 monochrome":                "-pix_fmt gray " + x265Params + "no-wpp=1:bframes=0",
		"AV1 in tiles":                    libaom + "-tiles 3x2 -aq-mode 1",
		"AV1 with global motion":          "-s 160x96 -c:v libaom-av1 -cpu-used 2 -b:v 100k -enable-global-motion 1",
		"AV1 with grain":                  libaom + "-aom-params film-grain-test=3",
		"AV1 4:4:4 with grain":            libaom + "-pix_fmt yuv444p -aom-params film-grain-test=15:deltaq-mode=1:enable-qm=1",
		"AV1 in real time":                "-c:v libaom-av1 -usage realtime -cpu-used 8 -b:v 300k -aq-mode 3 -error-resilience default",
		"AV1 lossless and monochrome":     "-s 96x64 -pix_fmt gray -c:v libaom-av1 -cpu-used 8 -aom-params lossless=1",
		"AV1 in tile groups":              libaom + "-tiles 2x2 -aom-params num-tile-groups=2:tune-content=screen",
		"AV1 from rav1e":                  "-c:v librav1e -speed 10 -tiles 2",
		"AV1 from SVT":                    "-c:v libsvtav1 -preset 8",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			track := mt.Read(t, mt.FFmpeg(t, turning+encoder))
			finder, reference := finderOf(t, track.Header), mp4ffRanges(t, track.Header, track.Samples()[0].Data)
			for i, sample := range track.Samples() {
				subsamples, err := reference(sample.Data)
				mt.Must(t, err)
				var want []Range
				at := 0
				for _, s := range subsamples {
					start := at + int(s.BytesOfClearData)
					at = start + int(s.BytesOfProtectedData)
					want = append(want, Range{start, at})
				}
				want = slices.DeleteFunc(want, func(r Range) bool { return r.Start == r.End })
				if got, err := finder.Append(nil, sample.Data); err != nil || !slices.Equal(got, want) {
					t.Fatalf("sample %d: got %v and %v, want %v", i, got, err, want)
				}
			}
		})
	}
}

// Whatever a sample holds, its ranges are in order and within it. Finding them takes no memory.
func TestRangesOfDamagedSamples(t *testing.T) {
	for name, encoder := range map[string]string{
		"H.264": "-c:v libx264 -x264-params slices=2:repeat-headers=1:keyint=8", "H.265": x265Params + "slices=2:repeat-headers=1",
		"VP9": "-c:v libvpx-vp9 -cpu-used 8 -aq-mode 3", "AV1": libaom + "-tiles 2x2",
	} {
		t.Run(name, func(t *testing.T) {
			track := mt.Read(t, mt.FFmpeg(t, turning+encoder))
			finder, samples, ranges := finderOf(t, track.Header), track.Samples(), []Range{}
			if n := testing.AllocsPerRun(1, func() {
				for _, s := range samples {
					ranges, _ = finder.Append(ranges[:0], s.Data)
				}
			}); n > 0 {
				t.Errorf("%d samples take %v allocations", len(samples), n)
			}
			random := rand.New(rand.NewPCG(1, 2))
			for range 20000 {
				sample := slices.Clone(samples[random.IntN(len(samples))].Data)
				if random.IntN(4) == 0 {
					sample = sample[:1+random.IntN(len(sample))]
				}
				for range 3 {
					sample[random.IntN(min(len(sample), 48))] = byte(random.Uint32())
				}
				ranges, _ = finder.Append(ranges[:0], sample)
				end := 0
				for _, r := range ranges {
					if r.Start < end || r.End < r.Start || r.End > len(sample) {
						t.Fatalf("%x has the ranges %v", sample, ranges)
					}
					end = r.End
				}
			}
		})
	}
}

func TestSliceWithNoParameterSetsIsProtectedWhole(t *testing.T) {
	_, finder := NewRangeFinder(mt.Box("avcC", mt.Hex("014d001e ff e0 00")))
	got, err := finder.Append(nil, mt.Hex("00000002 09f0 00000004 658880aa"))
	if want := []Range{{11, 14}}; err == nil || !slices.Equal(got, want) {
		t.Errorf("got %v and %v, want %v and an error", got, err, want)
	}
}
