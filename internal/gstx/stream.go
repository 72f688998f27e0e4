package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"math"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/media"
)

// Stream describes a GstStream. Tags that are not set are left out.
type Stream struct {
	ID, Kind, Caps         string
	Language, Title, Codec string
	Bitrate                int64
	Default, Text          bool
}

// Collection is a GstStreamCollection. It must be released. The zero value has no streams.
type Collection struct{ native *C.GstStreamCollection }

// Replace returns the collection that follows c.
func (c Collection) Replace(streams []Stream) Collection {
	next := Collection{C.gst_stream_collection_new(nil)}
	for _, s := range streams {
		d := C.GstxStream{
			id: C.CString(s.ID), caps: C.CString(s.Caps), language: C.CString(ValidText(s.Language)),
			title: C.CString(ValidText(s.Title)), codec: C.CString(ValidText(s.Codec)),
			bitrate: C.guint(max(0, min(s.Bitrate, math.MaxUint32))), _type: C.GST_STREAM_TYPE_UNKNOWN,
		}
		switch s.Kind {
		case media.KindVideo:
			d._type = C.GST_STREAM_TYPE_VIDEO
		case media.KindAudio:
			d._type = C.GST_STREAM_TYPE_AUDIO
		default:
			d.flags = C.GST_STREAM_FLAG_SPARSE
		}
		if s.Text {
			d._type = C.GST_STREAM_TYPE_TEXT
		}
		if s.Default {
			d.flags |= C.GST_STREAM_FLAG_SELECT
		}
		C.gstx_add_stream(next.native, c.native, d)
		free(d.id, d.caps, d.language, d.title, d.codec)
	}
	return next
}

// Hold returns a further reference.
func (c Collection) Hold() Collection {
	C.gst_object_ref(C.gpointer(c.native))
	return c
}

// Release gives up the reference.
func (c Collection) Release() {
	if c.native != nil {
		C.gst_object_unref(C.gpointer(c.native))
	}
}

// PostCollection tells the application which streams there are.
func (e *Element) PostCollection(c Collection) {
	C.gst_element_post_message(e.native(), C.gst_message_new_stream_collection((*C.GstObject)(e.pointer), c.native))
}

// PostSelected tells it which of them have pads. seqnum is that of its request, or 0.
func (e *Element) PostSelected(c Collection, ids []string, seqnum uint32) {
	list := make([]*C.char, len(ids)+1)
	for i, id := range ids {
		list[i] = C.CString(id)
	}
	defer free(list...)
	C.gstx_post_selected(e.native(), c.native, &list[0], C.guint32(seqnum))
}

// InStreamsAwareBin reports whether its parent, as that of playbin3's source, chooses among streams.
func (e *Element) InStreamsAwareBin() bool { return C.gstx_parent_is_streams_aware(e.native()) != 0 }

// IsAutoplugged reports whether its parent is a bin such as decodebin or parsebin.
func (e *Element) IsAutoplugged() bool { return C.gstx_parent_autoplugs(e.native()) != 0 }

// NewGroup returns an ID for streams that belong together.
func NewGroup() uint { return uint(C.gst_util_group_id_next()) }

// StartStream sends stream-start, with the GstStream if the collection has it.
func (p *Pad) StartStream(c Collection, id string, group uint, sparse bool) {
	text := C.CString(id)
	defer free(text)
	C.gstx_start_stream(p.native(), c.native, text, C.guint(group), boolean(sparse))
}

func (p *Pad) forwardStreamStart(e Event) bool {
	return C.gstx_forward_stream_start(p.native(), e.native) != 0
}

func (p *Pad) startDerivedStream(sink *Pad, name string) {
	text := C.CString(name)
	defer free(text)
	C.gstx_start_derived_stream(p.native(), sink.native(), text)
}

// PushCollection sends one as an event.
func (p *Pad) PushCollection(c Collection) {
	C.gst_pad_push_event(p.native(), C.gst_event_new_stream_collection(c.native))
}

// PushOwnCollection sends one that has the pad's GstStream and no other.
func (p *Pad) PushOwnCollection() { C.gstx_push_own_collection(p.native()) }

// PushTags sends those of one of a collection's streams.
func (p *Pad) PushTags(c Collection, id string) {
	text := C.CString(id)
	defer free(text)
	C.gstx_push_tags(p.native(), c.native, text)
}

// Streams returns the IDs in a select-streams event.
func (e Event) Streams() (ids []string) {
	if e.Type() != gst.EventTypeSelectStreams {
		return nil
	}
	var list *C.GList
	C.gst_event_parse_select_streams(e.native, &list)
	for item := list; item != nil; item = item.next {
		ids = append(ids, C.GoString((*C.char)(item.data)))
		C.g_free(item.data)
	}
	C.g_list_free(list)
	return ids
}
