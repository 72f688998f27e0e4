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

// Query is a GstQuery, valid during the call that passes it.
type Query struct{ native *C.GstQuery }

//export gstxQuery
func gstxQuery(handle C.uintptr_t, query *C.GstQuery) C.gboolean {
	p := padOf(handle)
	defer p.guard("a query")
	return boolean(p.Query != nil && p.Query(Query{query}))
}

// Type returns the query's type.
func (q Query) Type() gst.QueryType { return gst.QueryType(q.native._type) }

// AnswerLatency says that the source is live, and that it can buffer without limit.
func (q Query) AnswerLatency(latency time.Duration) bool {
	C.gst_query_set_latency(q.native, boolean(true), C.GstClockTime(latency), C.GST_CLOCK_TIME_NONE)
	return true
}

// AnswerCaps answers a caps query, within its filter.
func (q Query) AnswerCaps(caps []media.Caps) bool {
	text := C.CString(media.JoinCaps(caps...))
	defer free(text)
	return C.gstx_answer_caps(q.native, text) != 0
}

// AnswerDuration answers a query in time, if the duration is known.
func (q Query) AnswerDuration(find func() time.Duration) bool {
	var format C.GstFormat
	C.gst_query_parse_duration(q.native, &format, nil)
	if format != C.GST_FORMAT_TIME {
		return false
	}
	duration := find()
	C.gst_query_set_duration(q.native, format, C.gint64(duration))
	return duration != media.None
}

// AnswerSeeking says whether seeks are taken, and between which times.
func (q Query) AnswerSeeking(find func() (start, end time.Duration, seekable bool)) bool {
	var format C.GstFormat
	C.gst_query_parse_seeking(q.native, &format, nil, nil, nil)
	start, end, seekable := media.None, media.None, false
	if format == C.GST_FORMAT_TIME {
		start, end, seekable = find()
	}
	C.gst_query_set_seeking(q.native, format, boolean(seekable), C.gint64(start), C.gint64(end))
	return true
}
