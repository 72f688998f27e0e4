package transport

import (
	"context"
	"slices"

	"github.com/quic-go/quic-go"
	h3qlog "github.com/quic-go/quic-go/http3/qlog"
	"github.com/quic-go/quic-go/qlog"
	"github.com/quic-go/quic-go/qlogwriter"
)

// newTrace is quic-go's qlog for QLOGDIR, less what a WebTransport request says of its URL.
// Relays take a token in the path or in the query.
func newTrace(ctx context.Context, isClient bool, id quic.ConnectionID) qlogwriter.Trace {
	trace := qlog.DefaultConnectionTracer(ctx, isClient, id)
	if trace == nil {
		return nil
	}
	return redactedTrace{trace}
}

type redactedTrace struct{ qlogwriter.Trace }

func (t redactedTrace) AddProducer() qlogwriter.Recorder {
	recorder := t.Trace.AddProducer()
	if recorder == nil {
		return nil
	}
	return redactedRecorder{recorder}
}

type redactedRecorder struct{ qlogwriter.Recorder }

func (r redactedRecorder) RecordEvent(event qlogwriter.Event) {
	switch e := event.(type) {
	case h3qlog.FrameCreated:
		e.Frame = redact(e.Frame)
		event = e
	case h3qlog.FrameParsed:
		e.Frame = redact(e.Frame)
		event = e
	}
	r.Recorder.RecordEvent(event)
}

var secretHeaders = []string{":path", "authorization", "cookie", "location", "referer"}

func redact(frame h3qlog.Frame) h3qlog.Frame {
	headers, ok := frame.Frame.(h3qlog.HeadersFrame)
	if !ok {
		return frame
	}
	fields := slices.Clone(headers.HeaderFields)
	for i := range fields {
		if slices.Contains(secretHeaders, fields[i].Name) {
			fields[i].Value = "(hidden)"
		}
	}
	return h3qlog.Frame{Frame: h3qlog.HeadersFrame{HeaderFields: fields}}
}
