package interop

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// broadcastSeconds outlasts any test on a busy machine.
const broadcastSeconds = 60

func aiomoqt(t *testing.T, tool, args string, env ...string) *launch.Process {
	t.Helper()
	return launch.Command(t, env, launch.Cached(t, "aiomoqt-0.13.3", "bin", "python"),
		strings.Fields("-u -m aiomoqt.tools."+tool+" "+args)...)
}

// aiomoqtURL returns the address as aiomoqt's tools take it.
func (l link) aiomoqtURL(address string) string {
	if l.webTransport {
		return "https://" + address + "/"
	}
	return "moqt://" + address + "/"
}

func startAiomoqtRelay(t *testing.T) (address, certFile string) {
	t.Helper()
	preload := filepath.Join(t.TempDir(), "loopback.so")
	launch.Command(t, nil, "cc", "-shared", "-fPIC", "-o", preload, filepath.Join("testdata", "loopback.c")).Succeeds()
	certFile, keyFile := nettest.Certificate(t)
	address = nettest.FreeAddress(t)
	aiomoqt(t, "moq_interop_relay", fmt.Sprintf("--bind 127.0.0.1 --port %d --dual --draft 22,18,16 --cert %s --key %s",
		netip.MustParseAddrPort(address).Port(), certFile, keyFile), "LD_PRELOAD="+preload).Await("^Listening")
	requireOnlyLoopback(t, address)
	return address, certFile
}

// everyPackaging links a video and an audio file to a moqsink named sink, as
// CMAF, LOCMAF 0.3 and LOC.
func everyPackaging(t *testing.T, video, audio []byte) string {
	t.Helper()
	var names, branches []string
	for kind, file := range map[string]string{"video": mt.Save(t, video), "audio": mt.Save(t, audio)} {
		for packaging, pack := range map[string]string{"cmaf": "", "locmaf": "locmafpay locmaf-version=0.3 !", "loc": "qtdemux !"} {
			pad := fmt.Sprintf("sink_%d", len(names))
			names = append(names, pad+"::track-name="+kind+"-"+packaging)
			branches = append(branches, fmt.Sprintf("filesrc location=%s ! %s sink.%s", file, pack, pad))
		}
	}
	return " " + strings.Join(append(names, branches...), " ")
}

// requireReceived compares what sub_media wrote of everyPackaging with the
// source. It writes objects as they arrive, so groups may be interleaved.
func requireReceived(t *testing.T, folder, kind string, s *source, count int) {
	t.Helper()
	for _, packaging := range []string{"cmaf", "locmaf"} {
		got := mt.Read(t, mt.File(t, folder, kind+"-"+packaging+".mp4")).Samples()
		slices.SortFunc(got, func(a, b mt.Sample) int { return cmp.Compare(a.DecodeTime, b.DecodeTime) })
		first := s.index[digest(got[0].Data)]
		mt.SameSamples(t, got[:min(count, len(got))], s.samples[first:first+count])
	}
	// LOC comes as Annex B or ADTS, in which each sample's last unit stands whole.
	stream := mt.File(t, folder, map[string]string{"video": "video.h264", "audio": "audio.aac"}[kind])
	var run int
	for _, sample := range s.samples {
		unit := sample.Data
		for rest := sample.Data; kind == "video" && len(rest) > 0; {
			end := 4 + binary.BigEndian.Uint32(rest)
			unit, rest = rest[4:end], rest[end:]
		}
		if bytes.Contains(stream, unit) {
			run++
		} else if run > 0 {
			break
		}
	}
	if run < count {
		t.Fatalf("the LOC %s has %d consecutive samples of the source, want %d", kind, run, count)
	}
}

func subMedia(t *testing.T, l link, address, folder string) *launch.Process {
	t.Helper()
	return aiomoqt(t, "sub_media", fmt.Sprintf("%s -k --draft %d -N live --loc-bare --inspect 100000 -t %d --out %s",
		l.aiomoqtURL(address), l.draft, broadcastSeconds, folder))
}

func TestAiomoqtReceivesAWholeFileFromAListener(t *testing.T) {
	t.Parallel()
	for _, l := range links {
		t.Run(l.String(), func(t *testing.T) {
			t.Parallel()
			video, audio, folder := videoTrack(t, 3, 0), audioTrack(t, 3), t.TempDir()
			sink := launch.Drive(t, listener+"drafts=22,18,16 wait-for-subscriber=true"+everyPackaging(t, video, audio))
			address, _ := sink.Listening()
			if output := subMedia(t, l, address, folder).Succeeds(); strings.Count(output, ", 0 rejected") != 6 {
				t.Errorf("objects were rejected")
			}
			sink.Succeeds()
			l.requireConnected(t, sink)
			for kind, file := range map[string][]byte{"video": video, "audio": audio} {
				s := newSource(t, file)
				requireReceived(t, folder, kind, s, len(s.samples))
			}
		})
	}
}

func TestAiomoqtReceivesThroughItsRelay(t *testing.T) {
	t.Parallel()
	for _, l := range links {
		for _, offer := range []string{"namespace", "tracks"} {
			t.Run(l.String()+"-"+offer, func(t *testing.T) {
				t.Parallel()
				video, audio, folder := videoTrack(t, broadcastSeconds, 0), audioTrack(t, broadcastSeconds), t.TempDir()
				address, certFile := startAiomoqtRelay(t)
				sink := launch.Drive(t, "moqsink name=sink offer="+offer+l.caller(address, certFile)+everyPackaging(t, video, audio))
				sink.Await("moq-connected")
				sub := subMedia(t, l, address, folder)
				// A margin, since the last groups may be incomplete when it is stopped.
				for _, packaging := range []string{"cmaf", "locmaf", "loc"} {
					for kind, n := range map[string]int{"video": videoFrames * 3 / 2, "audio": audioFrames * 3 / 2} {
						for strings.Count(sub.Output(), "["+kind+"-"+packaging+"]") < n {
							sub.Await(`\[` + kind + "-" + packaging + `\]`)
						}
					}
				}
				sub.Signal(syscall.SIGINT)
				sub.Succeeds()
				l.requireConnected(t, sink)
				requireReceived(t, folder, "video", newSource(t, video), videoFrames)
				requireReceived(t, folder, "audio", newSource(t, audio), audioFrames)
			})
		}
	}
}

// pubMedia publishes a video and an audio track.
func pubMedia(t *testing.T, url, args string) (p *launch.Process, video, audio *source) {
	t.Helper()
	v, a := videoTrack(t, broadcastSeconds, 0), audioTrack(t, broadcastSeconds)
	movie := mt.Save(t, mt.FFmpeg(t, fmt.Sprintf("-i %s -i %s -c copy", mt.Save(t, v), mt.Save(t, a))))
	p = aiomoqt(t, "pub_media", fmt.Sprintf("%s -k --draft 22,18,16 -N live -t %d --mp4 %s %s",
		url, broadcastSeconds, movie, args))
	return p, newSource(t, v), newSource(t, a)
}

// eachAiomoqtBroadcast runs a test for each packaging, pushed with PUBLISH and
// offered as a namespace.
func eachAiomoqtBroadcast(t *testing.T, test func(t *testing.T, packaging, args string)) {
	t.Parallel()
	for _, packaging := range []string{"cmaf", "locmaf", "loc"} {
		for offer, flag := range map[string]string{"tracks": "", "namespace": " --pub-ns"} {
			t.Run(packaging+"-"+offer, func(t *testing.T) {
				t.Parallel()
				test(t, packaging, "--packaging "+packaging+flag)
			})
		}
	}
}

// requireBroadcast checks a moqsrc on each of some links, up to the publisher's end.
func requireBroadcast(t *testing.T, pub *launch.Process, receivers map[link]*launch.Process, video, audio *source) {
	t.Helper()
	for l, src := range receivers {
		t.Log("checking", l)
		video.requireRun(t, awaitFrames(src, "video", videoFrames))
		audio.requireRun(t, awaitFrames(src, "audio", audioFrames))
		l.requireConnected(t, src)
	}
	pub.Signal(syscall.SIGINT)
	for _, src := range receivers {
		launch.Contains(t, src.Succeeds(), "Got EOS")
	}
}

// Each has a publisher of its own, since pub_media leaves a hole in the first group of any subscriber but its first.
func TestAiomoqtPublishesToAListener(t *testing.T) {
	eachAiomoqtBroadcast(t, func(t *testing.T, packaging, args string) {
		for _, l := range links {
			t.Run(l.String(), func(t *testing.T) {
				t.Parallel()
				src := launch.Drive(t, fmt.Sprintf("moqsrc mode=listener uri=moqt://127.0.0.1:0#live--catalog drafts=%d", l.draft)+frames(packaging))
				address, _ := src.Listening()
				pub, video, audio := pubMedia(t, l.aiomoqtURL(address), args)
				requireBroadcast(t, pub, map[link]*launch.Process{l: src}, video, audio)
			})
		}
	})
}

func TestAiomoqtPublishesThroughItsRelay(t *testing.T) {
	eachAiomoqtBroadcast(t, func(t *testing.T, packaging, args string) {
		address, certFile := startAiomoqtRelay(t)
		pub, video, audio := pubMedia(t, links[0].aiomoqtURL(address), args)
		pub.Await("publishing")
		receivers := map[link]*launch.Process{}
		for _, l := range links {
			receivers[l] = launch.Drive(t, "moqsrc"+l.caller(address, certFile)+frames(packaging))
		}
		requireBroadcast(t, pub, receivers, video, audio)
	})
}
