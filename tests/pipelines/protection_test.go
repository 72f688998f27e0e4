package pipelines

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

var (
	schemes = []string{"cenc", "cbcs"}

	firstSecret = hex.EncodeToString(mt.Key)
	firstKey    = hex.EncodeToString(mt.KID) + ":" + firstSecret

	secondKID, secondSecret = strings.Repeat("b2", 16), strings.Repeat("c3", 16)
	secondKey               = secondKID + ":" + secondSecret
)

const rings = " videotestsrc num-buffers=45 pattern=zone-plate kx2=20 ky2=20 kt=3 ! video/x-raw,format=I420,width=640,height=192,framerate=30/1 ! "

// everyCodec has one for each codec that locmafpay takes.
var everyCodec = map[string]string{
	"H.264":  rings + "x264enc speed-preset=veryfast key-int-max=15 option-string=slices=3",
	"H.265":  rings + "x265enc speed-preset=ultrafast key-int-max=15 log-level=none ! h265parse",
	"VP9":    rings + "vp9enc deadline=1 cpu-used=8 keyframe-max-dist=15 tile-columns=1",
	"AV1":    rings + "av1enc usage-profile=realtime cpu-used=5 lag-in-frames=0 tile-columns=1",
	"AAC":    hiss + "avenc_aac",
	"Opus":   hiss + "opusenc bitrate=192000",
	"AC-3":   hiss + "avenc_ac3 ! ac3parse",
	"E-AC-3": hiss + "avenc_eac3 ! ac3parse",
	"MP3":    hiss + "lamemp3enc ! mpegaudioparse",
	"MP2":    hiss + "avenc_mp2 ! mpegaudioparse",
	"FLAC":   hiss + "flacenc ! flacparse",
	"A-law":  hiss + "alawenc",
	"mu-law": hiss + "mulawenc",
	"PCM":    hiss + "audio/x-raw,format=S16LE",
}

const hiss = " audiotestsrc num-buffers=70 wave=pink-noise ! audio/x-raw,rate=48000,channels=2 ! audioconvert ! "

// branchTo is one of a tee named t.
func (f files) branchTo(name, elements string) string {
	return " t. ! queue max-size-time=0 max-size-buffers=0 ! " + elements + f.sink(name)
}

func (f files) file(name string) []byte { return mt.File(f, f.path(name)) }

// requireHidden fails if a sample's last whole blocks are in a protected file. Under cbcs, one in ten is encrypted.
func requireHidden(t testing.TB, protected []byte, clear []mt.Sample) {
	t.Helper()
	const telling = 11 * 16
	var checked int
	for i, s := range clear {
		if len(s.Data) < 2*telling {
			continue
		}
		checked++
		if bytes.Contains(protected, s.Data[len(s.Data)-2*telling:]) {
			t.Fatalf("sample %d is in the clear", i)
		}
	}
	if checked == 0 {
		t.Fatal("no sample is long enough to tell")
	}
}

func TestEachCodecIsEncryptedSoThatOthersDecryptIt(t *testing.T) {
	for name, encoder := range everyCodec {
		for i, scheme := range schemes {
			t.Run(name+" "+scheme, func(t *testing.T) {
				f := parallel(t)
				pay := fmt.Sprintf("locmafpay encryption=%s key=%s locmaf-version=%s ", scheme, firstKey, []string{"0.2", "0.3"}[(i+len(name))%2])
				p := launch.Drive(t, encoder+" ! tee name=t"+f.branchTo("clear", "locmafpay ! locmafdepay")+
					f.branchTo("protected", pay+"! locmafdepay")+f.branchTo("decrypted", pay+"! locmafdepay keys="+firstKey)+
					" t. ! queue ! "+pay+"! locmafdepay keys="+firstKey+" ! "+frameCapsOf(name)+" ! fakesink name=frames")
				p.Succeeds()
				noWarnings(t, p)
				want := f.track("clear")
				requireHidden(t, f.file("protected"), want.Samples())
				mt.SameSamples(t, mt.Read(t, mt.Decrypt(t, f.file("protected"), mt.Key)).Samples(), want.Samples())
				if name != "PCM" && f.decryptedByFFmpeg("protected") != f.decryptedByFFmpeg("clear") { // 5.1 does not know ipcm
					t.Error("ffmpeg decodes something else")
				}
				if !bytes.Equal(f.file("decrypted"), f.file("clear")) {
					t.Error("decrypting does not give the clear CMAF")
				}
				if got, want := digests(p.Buffers("frames")), mt.Digests(want.Samples()); !slices.Equal(got, want) {
					t.Errorf("the frames are %v, want %v", got, want)
				}
			})
		}
	}
}

// decryptedByFFmpeg returns a digest of what it decodes. Where 5.1 can seek, it mixes up the senc boxes of the fragments.
func (f files) decryptedByFFmpeg(name string) string {
	f.Helper()
	ffmpeg := exec.Command("ffmpeg", strings.Fields("-v error -decryption_key "+firstSecret+" -i - -f md5 -")...)
	ffmpeg.Stdin = bytes.NewReader(f.file(name))
	out, err := ffmpeg.Output()
	mt.Must(f, err)
	return string(out)
}

func frameCapsOf(codec string) string {
	return "capsfilter caps=" + map[bool]string{
		true:  "video/x-h264;video/x-h265;video/x-vp9;video/x-av1",
		false: "audio/mpeg;audio/x-opus;audio/x-ac3;audio/x-eac3;audio/x-flac;audio/x-alaw;audio/x-mulaw;audio/x-raw",
	}[strings.HasPrefix(everyCodec[codec], rings)]
}

// packager runs Shaka Packager on the file "clear", and returns its header and segments as one.
func (f files) packager(args string) []byte {
	f.Helper()
	program := launch.Cached(f, "npm", "node_modules", "shaka-packager", "bin", "packager-linux-"+strings.Replace(runtime.GOARCH, "amd", "x", 1))
	stream := fmt.Sprintf("in=%s,stream=0,init_segment=%s,segment_template=%s", f.path("clear"), f.path("0000.mp4"), f.path("$Number%04d$.m4s"))
	out, err := exec.Command(program, append(strings.Fields("--segment_duration 0.5 --nogenerate_sidx_in_media_segments "+args), stream)...).CombinedOutput()
	if err != nil {
		f.Fatalf("%v\n%s", err, out)
	}
	names, _ := filepath.Glob(f.path("0*"))
	var all []byte
	for _, name := range names {
		all = append(all, mt.File(f, name)...)
	}
	return all
}

func subsamplesOf(samples []mt.Sample) (all [][][2]uint32) {
	for _, s := range samples {
		all = append(all, s.Subsamples)
	}
	return all
}

func TestWhatOthersEncryptIsDecrypted(t *testing.T) {
	rawKey := "--enable_raw_key_encryption --keys key_id=" + strings.Replace(firstKey, ":", ":key=", 1)
	for _, name := range []string{"H.264", "H.265", "VP9", "AV1", "AAC", "Opus", "AC-3", "E-AC-3", "FLAC"} {
		for _, scheme := range schemes {
			t.Run(name+" "+scheme, func(t *testing.T) {
				f := parallel(t)
				launch.Launch(t, everyCodec[name]+" ! locmafpay ! locmafdepay"+f.sink("clear")).Succeeds()
				want := mt.Digests(f.track("clear").Samples())
				theirs := map[string][]byte{"Shaka Packager with a clear lead": f.packager(rawKey + " --clear_lead 0.4 --protection_scheme " + scheme)}
				if name != "VP9" {
					theirs["mp4ff"] = mt.Encrypt(t, f.file("clear"), scheme)
				}
				for who, protected := range theirs {
					for _, version := range []string{"0.2", "0.3"} {
						p := launch.Launch(t, f.source("protected", protected)+"! locmafpay drop-hints=true locmaf-version="+version+
							" ! locmafdepay keys="+secondKey+","+firstKey+f.sink("decrypted"))
						p.Succeeds()
						if got := mt.Digests(f.track("decrypted").Samples()); !slices.Equal(got, want) {
							t.Errorf("%s in %s: got %v, want %v", who, version, got, want)
						}
					}
				}
			})
		}
	}
}

// mp4ff has no VP9, so Shaka Packager is the judge of what stays clear, and ffmpeg of the pictures.
func TestVP9IsProtectedAsShakaPackagerDoes(t *testing.T) {
	for _, scheme := range schemes {
		t.Run(scheme, func(t *testing.T) {
			f := parallel(t)
			// Two passes give superframes, with hidden frames in them.
			encoder := "-f lavfi -i testsrc2=s=640x192:d=1.5 -c:v libvpx-vp9 -b:v 300k -cpu-used 5 -aq-mode 1 -auto-alt-ref 1 -passlogfile " + f.path("log")
			mt.FFmpeg(t, encoder+" -pass 1")
			source := f.source("clear", mt.FFmpeg(t, encoder+" -pass 2 -movflags cmaf+frag_keyframe+delay_moov+skip_trailer"))
			launch.Launch(t, source+"! locmafpay encryption="+scheme+" key="+firstKey+" ! locmafdepay"+f.sink("ours")).Succeeds()
			theirs := f.packager("--enable_raw_key_encryption --clear_lead 0 --protection_scheme " + scheme + " --keys key_id=" + strings.Replace(firstKey, ":", ":key=", 1))
			got, want := subsamplesOf(f.track("ours").Samples()), subsamplesOf(mt.Read(t, theirs).Samples())
			if fmt.Sprint(got) != fmt.Sprint(want) || !slices.ContainsFunc(got, func(s [][2]uint32) bool { return len(s) > 1 }) {
				t.Errorf("\n got %v\nwant %v, with a superframe", got, want)
			}
			if got, want := f.decoded("ours", "-decryption_key", firstSecret), f.decoded("clear"); !slices.Equal(got, want) {
				t.Errorf("ffmpeg gets %s, want %s", got, want)
			}
		})
	}
}

// Shaka Packager's test keys are the first one's bytes, turned by the number of the period.
func TestKeysThatRotateInSampleGroupsAreFollowed(t *testing.T) {
	for _, scheme := range schemes {
		t.Run(scheme, func(t *testing.T) {
			f := parallel(t)
			launch.Launch(t, strings.Replace(everyCodec["H.264"], "=45", "=90", 1)+" ! locmafpay ! locmafdepay"+f.sink("clear")).Succeeds()
			source := f.source("protected", f.packager("--enable_raw_key_encryption --clear_lead 0.4 --crypto_period_duration 1 "+
				"--protection_scheme "+scheme+" --keys key_id="+strings.Replace(firstKey, ":", ":key=", 1)))
			key := func(period int) string {
				return fmt.Sprintf("%x%x:%x%x", mt.KID[period:], mt.KID[:period], mt.Key[period:], mt.Key[:period])
			}
			p := launch.Drive(t, source+"! locmafpay locmaf-version=0.3 ! locmafdepay name=depay key-timeout=0 keys="+key(0)+f.sink("decrypted"))
			for period := 1; period < 3; period++ {
				id, _, _ := strings.Cut(key(period), ":")
				p.Await(`^message locmaf-key-needed, key-id=\(string\)` + id)
				p.Send("set depay keys " + key(period))
			}
			launch.Contains(t, p.Succeeds(), "seig sample groups or pssh boxes are sent whole")
			got, want := mt.Digests(f.track("decrypted").Samples()), mt.Digests(f.track("clear").Samples())
			if !slices.Equal(got, want) || bytes.Contains(f.file("decrypted"), []byte("seig")) {
				t.Errorf("got %s, want %s and no seig", got, want)
			}
		})
	}
}

func TestAProtectedFileIsPlayedWithItsKeys(t *testing.T) {
	f := parallel(t)
	launch.Launch(t, everyCodec["H.264"]+" ! tee name=t"+f.branchTo("clear", "locmafpay ! locmafdepay")+f.branchTo("clip.locmaf",
		"mp4mux fragment-duration=100 ! locmafpay locmaf-version=0.3 framing=length-prefixed encryption=cbcs clear-lead=400000000 key="+firstKey)).Succeeds()
	clear := f.track("clear").Samples()
	requireHidden(t, f.file("clip.locmaf"), clear[len(clear)/2:])
	file := "filesrc location=" + f.path("clip.locmaf")
	launch.Launch(t, file+" ! locmafdepay keys="+firstKey+" ! qtdemux ! h264parse ! mp4mux"+f.sink("decrypted")).Succeeds()
	if got, want := f.decoded("decrypted"), f.decoded("clear"); !slices.Equal(got, want) {
		t.Errorf("ffmpeg gets %s, want %s", got, want)
	}

	// With no key, the lead plays, and the error's advice is what has just worked.
	p := launch.Drive(t, file+" ! locmafdepay key-timeout=1 ! video/x-h264 ! fakesink name=frames")
	p.Fails("set keys=" + hex.EncodeToString(mt.KID) + ":KEY")
	if n := len(p.Buffers("frames")); n != 15 {
		t.Errorf("%d frames come before the error, want the first group", n)
	}
}

func TestAWaitForAKeyEndsWithASeekOrAStop(t *testing.T) {
	f := parallel(t)
	launch.Launch(t, everyCodec["AAC"]+" ! locmafpay locmaf-version=0.3 framing=length-prefixed encryption=cenc key="+firstKey+f.sink("clip.locmaf")).Succeeds()
	p := launch.Drive(t, "filesrc location="+f.path("clip.locmaf")+" ! locmafdepay key-timeout=0 ! audio/mpeg ! fakesink async=false")
	p.Await("waits for the key")
	p.Send("seek 500")
	p.Await("^sought 1")
	p.Send("stop")
	p.Await("^stopped 1")
}

func TestANewKeyTakesEffectAtTheNextGroup(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, video(0)+pFrames+"! locmafpay name=pay encryption=cbcs key="+firstKey+" !"+listener, "GST_DEBUG=locmaf*:9,moq*:9")
	src := caller(publisher, "src") + patient
	decoder := " ! avdec_h264 ! fakesink name=video"
	viewer := launch.Drive(t, src+"! locmafdepay name=depay key-timeout=0 keys="+firstKey+decoder, "GST_DEBUG=locmaf*:9,moq*:9")
	viewer.AwaitMore("video", 10)
	publisher.Send("set pay key " + secondKey)
	viewer.Await(`^message locmaf-key-needed, key-id=\(string\)` + secondKID)
	viewer.Send("set depay keys " + secondKey)
	viewer.AwaitMore("video", 45)
	continuous(t, viewer.Buffers("video"), frame)

	joiner := launch.Drive(t, src+"! locmafdepay keys="+secondKey+decoder)
	catalog := catalogOf(joiner)
	launch.Contains(t, catalog, `"defaultKID":["b2b2b2b2-b2b2-`, "1077efec-c0b2-4d02-ace3-3c1e52e2fb4b")
	last := joiner.AwaitMore("video", 30)
	noWarnings(t, publisher, joiner)
	viewer.AwaitMore("video", 30)
	if !slices.Contains(digests(viewer.Buffers("video")), last.MD5) {
		t.Error("the two viewers see different pictures")
	}

	for _, p := range []*launch.Process{publisher, viewer} {
		p.Send("graph")
		p.Send("stop")
		p.Await("^stopped")
		for _, key := range []string{firstSecret, secondSecret, base64.StdEncoding.EncodeToString(mt.Key)[:20]} {
			if strings.Contains(p.Output(), key) {
				t.Error("a key is in a log, a message or the graph")
			}
		}
	}
}

func TestEncryptionIsRefusedWithItsCause(t *testing.T) {
	tone := func(t testing.TB) []byte {
		return mt.FFmpeg(t, "-f lavfi -i sine=d=0.2 -c:a aac -movflags cmaf+frag_every_frame+skip_trailer")
	}
	for properties, words := range map[string]string{
		"encryption=cbcs":                                      "encryption=cbcs has no key",
		"key=" + firstKey:                                      "encryption is none",
		"encryption=cenc key=" + firstSecret:                   "key is malformed: it has no colon",
		"encryption=cenc key=" + firstKey + "00":               "the key after its colon is not 32 hex digits",
		"encryption=cenc key=" + firstKey + " pssh=AAAA":       "pssh is malformed",
		"encryption=cenc cpix-file=/nonexistent":               "cpix-file cannot be used",
		"encryption=cenc cpix-file=" + os.DevNull:              "it is not XML",
		"encryption=cenc key=" + firstKey + " cpix-file=other": "both key and cpix-file",
		"encryption=cenc key=" + firstKey + " name=again":      "already protected",
		"! locmafdepay keys=" + firstKey + "," + secondSecret:  "item 2 is malformed",
	} {
		t.Run(words, func(t *testing.T) {
			f := parallel(t)
			input := tone(t)
			if strings.Contains(properties, "again") {
				input = mt.Encrypt(t, input, "cbcs")
			}
			p := launch.Drive(t, f.source("in", input)+"! locmafpay "+properties+" ! fakesink name=out")
			p.Fails(words)
			if len(p.Buffers("out")) > 0 || strings.Contains(p.Output(), firstSecret) || strings.Contains(p.Output(), secondSecret) {
				t.Error("media or a key has got out")
			}
		})
	}
}

func TestAKeyThatIsSetOnAClearStreamStopsIt(t *testing.T) {
	t.Parallel()
	for _, setting := range []string{"key " + firstKey, "encryption cbcs"} {
		p := launch.Drive(t, audio(0)+aac+"! locmafpay name=pay ! fakesink name=out")
		p.AwaitMore("out", 1)
		p.Send("set pay " + setting)
		p.Fails("would go in the clear")
	}
}

func TestWithNoKeyAPlayerSaysWhatItLacks(t *testing.T) {
	f := parallel(t)
	launch.Launch(t, everyCodec["AAC"]+" ! locmafpay locmaf-version=0.3 framing=length-prefixed encryption=cenc key="+firstKey+f.sink("clip.locmaf")).Succeeds()
	file, id := "filesrc location="+f.path("clip.locmaf"), hex.EncodeToString(mt.KID)
	launch.Drive(t, file+" ! locmafdepay ! qtdemux ! fakesink").Fails("is encrypted, with the key IDs ["+id, "set keys")

	// An application has time to answer from its main loop.
	p := launch.Drive(t, file+" ! decodebin ! fakesink name=audio")
	p.Await("waits for the key with the ID " + id)
	p.Send("set locmafdepay0 keys " + firstKey)
	p.Await("^buffer audio")
	p.Succeeds()
}

func TestARestreamKeepsWhatEachDRMSystemNeeds(t *testing.T) {
	const widevine = "edef8ba979d64acea3c827dcd51d21ed"
	pssh := base64.StdEncoding.EncodeToString(mt.Box("pssh", 0, mt.Hex(widevine), 4, "mock"))
	systems := `drm-systems=<[widevine,license-url="https://w.example/?a=1&b=2",robustness=SW_SECURE_CRYPTO],` +
		`[urn:uuid:9a04f079-9840-4286-ab92-e65be0885f95,robustness=2000,authorization-url=https://p.example],` +
		`[fairplay,license-url=https://f.example,certificate-url=https://f.example/cert,certificate-type=application/pkix-cert]>`
	want := []string{
		`{"systemID":"edef8ba9-79d6-4ace-a3c8-27dcd51d21ed","laURL":{"url":"https://w.example/?a=1&b=2"},"pssh":"` + pssh + `","robustness":"SW_SECURE_CRYPTO"}`,
		`{"systemID":"9a04f079-9840-4286-ab92-e65be0885f95","laURL":{"url":"https://any.example"},"authzURL":{"url":"https://p.example"},"robustness":"2000"}`,
		`{"systemID":"94ce86fb-07ff-4f43-adb8-93d2fa968ca2","laURL":{"url":"https://f.example"},` +
			`"certURL":{"url":"https://f.example/cert","type":"application/pkix-cert"}}`,
	}
	for _, between := range []string{"", "! locmafdepay", "! locmafdepay ! locmafpay locmaf-version=0.3"} {
		t.Run(between, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, audio(0)+aac+"! locmafpay encryption=cbcs key="+firstKey+" pssh="+pssh+" !"+listener+
				"target-latency=750 license-url=https://any.example "+systems)
			restream := launch.Drive(t, caller(publisher, "src")+between+" !"+listener)
			viewer := launch.Drive(t, caller(restream, "src")+"! fakesink name=audio")
			launch.Contains(t, catalogOf(restream), append(want, `"targetLatency":750`)...)
			launch.Contains(t, catalogOf(viewer), want...)
			viewer.AwaitMore("audio", 20)
			noWarnings(t, publisher, restream, viewer)
			launch.Contains(t, publisher.Get("sink", "drm-systems"), "fairplay", "certificate-url")
		})
	}
}
