package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/media"
)

const blockSize = 64 << 10

// FileReader is a Converter that can tell a file's duration, and seek in it.
type FileReader interface {
	Open(io.ReaderAt)
	// Duration may be called from any thread.
	Duration() time.Duration
	Seek(start, stop time.Duration, rate float64, toKeyFrame bool) (offset int64, err error)
}

// puller drives a Conversion whose input can be read anywhere.
type puller struct {
	*Conversion
	fileCaps media.Caps
	reader   atomic.Pointer[FileReader] // once the task has begun

	seeking  sync.Mutex
	lastSeek uint32
	offset   int64 // guarded by the stream lock
}

// PullFiles makes the element read input with these caps, or none, in pull mode where it can.
// Its Converter must be a FileReader.
func (c *Conversion) PullFiles(caps media.Caps) {
	p := &puller{Conversion: c, fileCaps: caps}
	c.sink.puller = p
	c.src.Event = p.upstreamEvent
	c.src.Query = p.query
	C.gstx_pad_prefer_pull(c.sink.native())
}

//export gstxWantsPull
func gstxWantsPull(handle C.uintptr_t) C.gboolean {
	pad := padOf(handle)
	defer pad.guard("a state change")
	return boolean(pad.Accepts(pad.puller.fileCaps))
}

//export gstxPull
func gstxPull(handle C.uintptr_t) (more C.gboolean) {
	pad := padOf(handle)
	defer pad.guard("the streaming thread")
	return boolean(pad.puller.pull())
}

// pull is false when the task is to pause.
func (p *puller) pull() bool {
	if p.reader.Load() == nil {
		reader := p.converter.(FileReader)
		reader.Open(p)
		p.offset = 0
		p.reader.Store(&reader)
		p.src.startDerivedStream(p.sink, "src")
	}
	var got C.gsize
	flow := gst.FlowReturn(C.gstx_pull_and_chain(p.sink.native(), C.guint64(p.offset), blockSize, &got))
	p.offset += int64(got)
	switch {
	case flow == gst.FlowOK:
		return true
	case flow == gst.FlowFlushing:
		return false
	case flow == gst.FlowEOS && got == 0:
		p.element.Handled(p.converter.End())
	case flow != gst.FlowEOS && !p.failed:
		p.element.Fail(StreamError, fmt.Errorf("streaming stopped: %w; check that the file can be read, and that the next element is linked and takes the track", Flow(flow)))
	}
	p.src.EOS()
	return false
}

// ReadAt implements io.ReaderAt.
func (p *puller) ReadAt(b []byte, offset int64) (int, error) {
	var got C.gsize
	flow := gst.FlowReturn(C.gstx_pull_into(p.sink.native(), C.guint64(offset), (*C.guint8)(unsafe.SliceData(b)), C.guint(len(b)), &got))
	switch {
	case flow != gst.FlowOK && flow != gst.FlowEOS:
		return 0, Flow(flow)
	case int(got) < len(b):
		return int(got), io.EOF
	}
	return len(b), nil
}

func (p *puller) query(q Query) bool {
	reader := p.reader.Load()
	switch {
	case reader == nil:
	case q.Type() == gst.QueryDuration:
		return q.AnswerDuration((*reader).Duration)
	case q.Type() == gst.QuerySeeking:
		return q.AnswerSeeking(func() (start, end time.Duration, seekable bool) {
			end = (*reader).Duration()
			return 0, end, end != media.None
		})
	}
	return false
}

func (p *puller) upstreamEvent(e Event) bool {
	reader := p.reader.Load()
	if reader == nil || e.Type() != gst.EventTypeSeek {
		return e.Forward()
	}
	s, inTime := e.Seek()
	supported := inTime && s.Flush && !s.Segment && s.Rate > 0 && s.Start != media.None
	if !supported || (*reader).Duration() == media.None {
		return false
	}
	p.seeking.Lock()
	defer p.seeking.Unlock()
	if e.Seqnum() == p.lastSeek {
		return true
	}
	p.lastSeek = e.Seqnum()
	p.src.Seqnum.Store(e.Seqnum())
	p.src.Flush(true)
	p.Unlock()
	C.gstx_suspend_pulling(p.sink.native())
	defer C.gstx_resume_pulling(p.sink.native())
	p.src.pushNumbered(C.gst_event_new_flush_stop(boolean(true)))
	p.flush()
	var err error
	p.offset, err = (*reader).Seek(s.Start, s.Stop, s.Rate, s.KeyUnit)
	return p.element.Handled(err)
}
