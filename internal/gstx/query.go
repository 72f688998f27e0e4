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

// AnswerDuration answers a query in time, if the duration is known.
func (q Query) AnswerDuration(duration time.Duration) bool {
	var format C.GstFormat
	if C.gst_query_parse_duration(q.native, &format, nil); format != C.GST_FORMAT_TIME || duration == media.None {
		return false
	}
	C.gst_query_set_duration(q.native, format, C.gint64(duration))
	return true
}

// AnswerSeeking says that seeks in time are taken, up to end if that is known.
func (q Query) AnswerSeeking(end time.Duration) bool {
	var format C.GstFormat
	C.gst_query_parse_seeking(q.native, &format, nil, nil, nil)
	C.gst_query_set_seeking(q.native, format, boolean(format == C.GST_FORMAT_TIME), 0, C.gint64(end))
	return true
}
