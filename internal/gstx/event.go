package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"time"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/media"
)

// Event is a GstEvent, valid during the call that passes it.
type Event struct {
	native *C.GstEvent
	pad    *Pad
}

//export gstxEvent
func gstxEvent(handle C.uintptr_t, event *C.GstEvent) C.gboolean {
	p := padOf(handle)
	defer p.guard("an event")
	e := Event{event, p}
	if p.Event == nil {
		return boolean(e.Forward())
	}
	return boolean(p.Event(e))
}

// Type returns the event's type.
func (e Event) Type() gst.EventType { return gst.EventType(e.native._type) }

// Seqnum returns the event's sequence number.
func (e Event) Seqnum() uint32 { return uint32(C.gst_event_get_seqnum(e.native)) }

// Forward passes a pad's event on, unless it is a seek in bytes.
func (e Event) Forward() bool {
	if e.Type() == gst.EventTypeSeek {
		if _, inTime := e.Seek(); !inTime {
			return false
		}
	}
	C.gst_mini_object_ref(&e.native.mini_object)
	return C.gst_pad_event_default(e.pad.native(), (*C.GstObject)(e.pad.element.pointer), e.native) != 0
}

// Caps returns the caps of a caps event.
func (e Event) Caps() media.Caps {
	var native *C.GstCaps
	C.gst_event_parse_caps(e.native, &native)
	return capsOf(native)
}

// Segment returns the segment of a segment event, with any pad offset folded in.
func (e Event) Segment() media.Segment {
	var s *C.GstSegment
	C.gst_event_parse_segment(e.native, &s)
	if s.format != C.GST_FORMAT_TIME {
		return media.Segment{Position: uint64(s.start)}
	}
	offset := time.Duration(s.offset)
	return media.Segment{
		Timed: true, Rate: float64(s.rate), Base: time.Duration(s.base),
		Start: time.Duration(s.start) + offset, Stop: clockTime(C.gint64(s.stop)), Time: max(0, time.Duration(s.time)) + offset,
	}
}

// Gap returns the start and duration of a gap event.
func (e Event) Gap() (start, duration time.Duration) {
	var cStart, cDuration C.GstClockTime
	C.gst_event_parse_gap(e.native, &cStart, &cDuration)
	return clockTime(C.gint64(cStart)), clockTime(C.gint64(cDuration))
}

// Tags returns what a tag event says of its stream.
func (e Event) Tags() media.Tags {
	tags := C.gstx_tags_of(e.native)
	return media.Tags{Language: C.GoString(tags.language), Orientation: C.GoString(tags.orientation), Bitrate: int64(tags.bitrate)}
}

// PostTags gives the application a tag event's list, as GstBaseSink does.
func (e Event) PostTags() {
	var tags *C.GstTagList
	C.gst_event_parse_tag(e.native, &tags)
	C.gst_mini_object_ref(&tags.mini_object)
	e.post(C.gst_message_new_tag((*C.GstObject)(e.pad.element.pointer), tags))
}

// PostStreamStart does the same for a stream-start event. A bin waits for that of each sink.
func (e Event) PostStreamStart() {
	message := C.gst_message_new_stream_start((*C.GstObject)(e.pad.element.pointer))
	var group C.guint
	if C.gst_event_parse_group_id(e.native, &group) != 0 {
		C.gst_message_set_group_id(message, group)
	}
	e.post(message)
}

func (e Event) post(message *C.GstMessage) {
	C.gst_message_set_seqnum(message, C.guint32(e.Seqnum()))
	C.gst_element_post_message(e.pad.element.native(), message)
}

// Latency returns what a latency event sets.
func (e Event) Latency() time.Duration {
	var latency C.GstClockTime
	C.gst_event_parse_latency(e.native, &latency)
	return clockTime(C.gint64(latency))
}

// Seek is what a seek event asks for. A time that is not set is media.None.
type Seek struct {
	Rate             float64
	Flush            bool
	KeyUnit, Segment bool
	Start, Stop      time.Duration
}

// Seek returns a seek event's request, and whether it is in time.
func (e Event) Seek() (s Seek, inTime bool) {
	var (
		rate                C.gdouble
		format              C.GstFormat
		flags               C.GstSeekFlags
		startType, stopType C.GstSeekType
		start, stop         C.gint64
	)
	C.gst_event_parse_seek(e.native, &rate, &format, &flags, &startType, &start, &stopType, &stop)
	s = Seek{Rate: float64(rate), Flush: flags&C.GST_SEEK_FLAG_FLUSH != 0, Start: media.None, Stop: media.None}
	s.KeyUnit = flags&C.GST_SEEK_FLAG_KEY_UNIT != 0
	s.Segment = flags&C.GST_SEEK_FLAG_SEGMENT != 0
	if startType == C.GST_SEEK_TYPE_SET {
		s.Start = clockTime(start)
	}
	if stopType == C.GST_SEEK_TYPE_SET {
		s.Stop = clockTime(stop)
	}
	return s, format == C.GST_FORMAT_TIME
}
