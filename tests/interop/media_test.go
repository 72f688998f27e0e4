// Package interop tests the elements against software that others wrote.
package interop

import (
	"fmt"
	"sync"
	"testing"

	mt "gstlocmaf/tests/mediatest"
)

const (
	width     = 320
	framerate = 25

	listener = "moqsink name=sink mode=listener uri=moqt://127.0.0.1:0#live--catalog "

	// Live elementary streams, with a key frame each second.
	liveH264 = " videotestsrc is-live=true ! video/x-raw,format=I420,width=320,height=180,framerate=25/1" +
		" ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=25 "
	liveAAC = " audiotestsrc is-live=true ! audio/x-raw,rate=48000,channels=2 ! avenc_aac "

	fragmented = " -movflags cmaf+frag_every_frame+skip_trailer"
)

// encoded holds ffmpeg's output by its arguments, since many tests want the same.
var encoded = struct {
	sync.Mutex
	files map[string][]byte
}{files: map[string][]byte{}}

func encode(t *testing.T, args string) []byte {
	t.Helper()
	encoded.Lock()
	defer encoded.Unlock()
	if encoded.files[args] == nil {
		encoded.files[args] = mt.FFmpeg(t, args)
	}
	return encoded.files[args]
}

// videoTrack returns colour bars as CMAF, with a group each second. Noise in
// one corner makes each frame unlike the others.
func videoTrack(t *testing.T, seconds, bFrames int) []byte {
	t.Helper()
	return encode(t, fmt.Sprintf("-f lavfi -i smptebars=s=320x180:r=25[a];color=gray:s=32x32:r=25,noise=alls=60:allf=t[b];[a][b]overlay=288:144 "+
		"-t %d -pix_fmt yuv420p -c:v libx264 -preset ultrafast -g 25 -bf %d", seconds, bFrames)+fragmented)
}

// audioTrack returns a rising tone as CMAF.
func audioTrack(t *testing.T, seconds int) []byte {
	t.Helper()
	return encode(t, fmt.Sprintf("-f lavfi -i aevalsrc=sin(2*PI*(300+7*t)*t)/4:s=48000 -t %d -c:a aac -aac_coder fast -b:a 48k", seconds)+fragmented)
}

// protect encrypts a track under a scheme, unless that is "clear".
func protect(t *testing.T, track []byte, scheme string) []byte {
	t.Helper()
	if scheme == "clear" {
		return track
	}
	return mt.Encrypt(t, track, scheme)
}
