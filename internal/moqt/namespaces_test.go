package moqt_test

import (
	"context"
	"fmt"
	"reflect"
	"testing"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

var onOffer = []wire.Namespace{{"live", "a"}, {"b"}}

func offerNamespaces(s moqt.Session) {
	s.Handle(moqt.Handler{Namespaces: func() []wire.Namespace { return onOffer }})
}

func TestNamespacesAreListed(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		offerNamespaces(server)
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		// A short silence ends the list, and a busy machine can make one.
		var found []wire.Namespace
		var err error
		for len(found) < len(onOffer) && ctx.Err() == nil {
			found = nil
			err = client.Namespaces(ctx, func(n wire.Namespace) { found = append(found, n) })
		}
		if err != nil || !reflect.DeepEqual(found, onOffer) {
			t.Errorf("got %v (%v)", found, err)
		}
	})
}

func TestListOfNamespacesEndsThoughThePeerGoesOn(t *testing.T) {
	t.Parallel()
	p, server := setUp22(t)
	listed := later(func() error { return server.Namespaces(t.Context(), func(wire.Namespace) {}) })
	request := p.acceptRequest()
	_, err := request.Write(mt.Hex("07 0001 00"))
	for err == nil {
		_, err = request.Write(mt.Hex("08 0003 01 0161  0e 0003 01 0161"))
	}
	_ = next(t, listed)
	mt.Must(t, p.ctx.Err())
	mt.Must(t, server.Context().Err())
}

func TestRawSubscribeNamespace(t *testing.T) {
	t.Parallel()
	for _, draft := range []string{"22", "18"} {
		t.Run(draft, func(t *testing.T) {
			t.Parallel()
			p, server := setUpRaw(t, listen(t, config(t, draft)), draft)
			offerNamespaces(server)
			first := p.bidi("50 0008 00" + live + "00")
			p.expect(first, "07 0001 00  08 0003 01 0161")
			for _, overlapping := range []string{"50 0003 02 00 00", "50 000a 04 02 04 6c697665 0161 00"} {
				request := p.bidi(overlapping)
				p.expectRefusal(request, "30 00") // PREFIX_OVERLAP
				p.expectEnd(request)
			}

			p.send(first, "02 0006 06 01 34 01 0162") // a new prefix, which frees the old
			p.expect(first, "07 0001 00  08 0001 00")
			second := p.bidi("50 0008 08" + live + "00")
			p.expect(second, "07 0001 00  08 0003 01 0161")
			p.send(second, "02 0004 0a 01 34 00")
			p.expectRefusal(second, "30 00")
			p.expectEnd(second)

			// The listener gives up its side of a request that gets only STOP_SENDING.
			first.CancelRead(wire.Cancelled)
			next(t, first.Context().Done())
			mt.Must(t, p.ctx.Err())
			p.expect(p.bidi("50 0003 0c 00 00"), "07 0001 00  08 0008 02 04 6c697665 0161  08 0003 01 0162")
		})
	}
}

func TestRawSubscribeNamespaceOnDraft16(t *testing.T) {
	t.Parallel()
	p, server := setUpRaw(t, listen(t, config(t, "16")), "16")
	offerNamespaces(server)
	ask := func(id, options int) string { return fmt.Sprintf("11 0009 %02x %s %02x 00", id, live, options) }
	p.expectRefusal(p.bidi(ask(0, 0)), "00 03 00") // tracks alone get NOT_SUPPORTED
	first := p.bidi(ask(2, 1))
	p.expect(first, "07 0002 02 00  08 0003 01 0161")
	p.expectRefusal(p.bidi(ask(4, 1)), "04 30 00") // PREFIX_OVERLAP
	mt.Must(t, first.Close())
	p.expectEnd(first)
	p.expect(p.bidi(ask(6, 2)), "07 0002 06 00  08 0003 01 0161")
}
