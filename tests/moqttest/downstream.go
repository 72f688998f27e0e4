package moqttest

import (
	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
)

// Chain describes elements that are linked one after another.
func Chain(elements ...downstream.Element) downstream.Branch {
	var next []downstream.Element
	for i := len(elements) - 1; i >= 0; i-- {
		e := elements[i]
		e.Next = next
		next = []downstream.Element{e}
	}
	return downstream.Branch{Peer: &next[0]}
}

// The usual branches after a pad of moqsrc.
var (
	Player = Chain(
		downstream.Element{Factory: "avdec_h264", Class: "Codec/Decoder/Video"},
		downstream.Element{Factory: "xvimagesink", Class: "Sink/Video", Sink: true, Sync: true})
	Recorder = Chain(
		downstream.Element{Factory: "mp4mux", Class: "Codec/Muxer"},
		downstream.Element{Factory: "filesink", Class: "Sink/File", Sink: true})
	Gateway = Chain(
		downstream.Element{Factory: "rtph264pay", Class: "Codec/Payloader/Network/RTP"},
		downstream.Element{Factory: "udpsink", Class: "Sink/Network", Sink: true, Sync: true})
)

// PlayerPad is the part of a subscribe.Pad that stays linked to a Player, and takes any caps.
type PlayerPad struct{}

func (PlayerPad) Accepts(media.Caps) bool   { return true }
func (PlayerPad) Branch() downstream.Branch { return Player }
func (PlayerPad) Relinked() bool            { return false }
func (PlayerPad) SetOrientation(string)     {}
