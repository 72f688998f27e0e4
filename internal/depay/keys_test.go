package depay

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/protect"
	mt "gstlocmaf/tests/mediatest"
)

const plainText = "thirty-two bytes of plain audio."

var rightKey = fmt.Sprintf("%x:%x", mt.KID, mt.Key)

// protectedByMp4ff returns the caps, and four objects in groups of two. Each comes in two memories.
func protectedByMp4ff(t *testing.T) (caps media.Caps, objects []any) {
	file := slices.Clone(mt.Read(t, mt.FFmpeg(t, "-f lavfi -i sine=d=0.1 -c:a aac -movflags cmaf")).Header)
	for i := range uint64(4) {
		file = append(file, mt.Frame(20*i, 20, true, plainText)...)
	}
	track := mt.Read(t, mt.Encrypt(t, file, "cenc"))
	h, err := cmaf.ParseHeader(track.Header)
	mt.Must(t, err)
	encoder, err := codec.NewEncoder(h, codec.Options{})
	mt.Must(t, err)
	for i, chunk := range track.Chunks {
		var c cmaf.Chunk
		payload, _, err := c.Parse(h, chunk.Bytes)
		mt.Must(t, err)
		if i%2 == 0 {
			encoder.Reset()
		}
		head, _, err := encoder.Encode(nil, &c)
		mt.Must(t, err)
		objects = append(objects, &media.Buffer{
			Meta: media.Untimed(media.Delta.If(i%2 == 1)), Memories: [][]byte{append(head, payload[:5]...), payload[5:]}, Size: len(head) + len(payload),
		})
	}
	return capsOf("0.2", track.Header), objects
}

// kinds has a letter for each buffer: p if it is protected and c if not, in upper case for a header.
func (e *element) kinds() (letters string) {
	for _, b := range e.pad.buffers {
		switch {
		case bytes.Contains(b, []byte("sinf")):
			letters += "P"
		case bytes.Contains(b, []byte("moov")):
			letters += "C"
		case bytes.HasSuffix(b, []byte(plainText)):
			letters += "c"
		default:
			letters += "p"
		}
	}
	return letters
}

func TestKeysThatAreSetLaterTakeEffectWithAGroup(t *testing.T) {
	caps, objects := protectedByMp4ff(t)
	keys := new(Keys)
	e := start(Settings{Keys: keys}, media.TypeMP4)
	mt.Must(t, e.run(caps, objects[0]))
	mt.Must(t, keys.Set(rightKey))
	mt.Must(t, e.run(objects[1:3]...))
	mt.Must(t, keys.Set(fmt.Sprintf("%032x:%032x", 1, 1))) // the next, ahead of time
	mt.Must(t, e.run(objects[3]))
	if got := e.kinds(); got != "PppCcc" || e.pad.warnings != nil {
		t.Errorf("got %s and %v", got, e.pad.warnings)
	}
}

func TestMissingKeyIsAskedForAndAwaited(t *testing.T) {
	caps, objects := protectedByMp4ff(t)
	for after, want := range map[time.Duration]string{0: "cccc", 4 * time.Second: "cccc", 6 * time.Second: ""} {
		synctest.Test(t, func(t *testing.T) {
			keys := new(Keys)
			var asked []protect.ID
			e := start(Settings{Keys: keys, KeyTimeout: 5 * time.Second, Context: context.Background, KeyNeeded: func(id protect.ID) {
				asked = append(asked, id)
				if after == 0 {
					mt.Must(t, keys.Set(rightKey))
				} else {
					time.AfterFunc(after, func() { _ = keys.Set(rightKey) })
				}
			}}, "audio/mpeg")
			err := e.run(append([]any{caps}, objects...)...)
			if err != nil || want == "" {
				mt.WantError(t, err, fmt.Sprintf("set keys=%x:KEY", mt.KID))
			}
			if got := e.kinds(); got != want || !slices.Equal(asked, []protect.ID{protect.ID(mt.KID)}) || len(e.pad.warnings) != int(min(1, after)) {
				t.Errorf("after %v: got %s and %v, having asked for %v", after, got, e.pad.warnings, asked)
			}
		})
	}
}

func TestKeysAreNoProofOfProtection(t *testing.T) {
	keys := new(Keys)
	mt.Must(t, keys.Set(rightKey))
	e := start(Settings{Keys: keys}, media.TypeMP4)
	mt.Must(t, e.run(capsOf("0.2", videoHeader), "17 04 0a00 0e01 aa"))
	mt.WantOneWarning(t, e.pad.warnings, "the track is not protected")
}
