package moqt_test

// The peer in these tests is bare quic-go, and its bytes are assembled by hand from draft 22.

import (
	"context"
	"errors"
	"testing"

	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func setUp22(t *testing.T) (*rawPeer, moqt.Session) {
	t.Helper()
	return setUpRaw(t, listen(t, config(t, "22")), "22")
}

func (p *rawPeer) acceptRequest() *quic.Stream {
	p.t.Helper()
	request, err := p.AcceptStream(p.ctx)
	mt.Must(p.t, err)
	return request
}

// join joins video. The fill goes to the same inbox as the rest.
func join(t *testing.T, s moqt.Session, from *uint64) (*moqt.Subscription, inbox) {
	t.Helper()
	in := newInbox()
	fill := func(ctx context.Context, o *wire.Object) error { return in.Object(ctx, nil, o) }
	sub, err := s.Join(t.Context(), video, moqt.Join{From: from, Fill: fill}, in)
	mt.Must(t, err)
	return sub, in
}

func wantFill(t *testing.T, sub *moqt.Subscription, whole bool) {
	t.Helper()
	got := make(chan bool, 1)
	go func() { got <- sub.AwaitFill(0) }()
	same(t, next(t, got), whole)
}

func TestRawSubscriberOnDraft22(t *testing.T) {
	t.Parallel()
	p, server := setUp22(t)
	asked := hold(server)
	request := p.bidi("03 0014 06" + liveVideo + "03 2105 02 04 01 210101 1200") // Next Object, a fill, and no properties
	pub := next(t, asked)
	mt.Must(t, pub.Accept(moqt.TrackState{Largest: &wire.Location{Group: 99}, Timescale: 1000}, nil))
	p.expect(request, "04 0005 00 01 096300") // SUBSCRIBE_OK

	fill, err := pub.OpenFill(t.Context(), pub.Params().Fill)
	mt.Must(t, err)
	mt.Must(t, errors.Join(fill.Write(object(99, 0, "a"), nil), fill.Close()))
	data := p.acceptUni()
	p.expect(data, "05 06  1c 63 00 00 01 61")
	p.expectEnd(data)
	mt.Must(t, begin(t, pub, 100, "b").Close())
	p.expect(p.acceptUni(), "18 00 64 00  00 01 62")
	pub.Done(wire.TrackEnded, "")
	p.expect(request, "0b 0003 02 02 00") // PUBLISH_DONE, which counts the fill
	p.expectEnd(request)

	mt.Must(t, server.GoAway(""))
	p.expect(p.replies, "10 0002 00 00")
}

func TestJoinTakesAFillThatOvertakesItsAnswer(t *testing.T) {
	t.Parallel()
	p, server := setUp22(t)
	sub, in := join(t, server, nil)
	request := p.acceptRequest()
	p.expect(request, "03 0012 01"+liveVideo+"02 2105 02 04 01 210101")
	mt.Must(t, p.uni("05 01  1c 07 00 80 01 61  00 01 62").Close())
	p.send(request, "04 0005 2a 01 090701") // SUBSCRIBE_OK
	in.want(t, "7.0 a", "7.1 b")
	wantFill(t, sub, true)

	p.send(request, "22 0004 01 090701") // PUBLISH_STATE_NOTIFY, which has no answer
	mt.Must(t, p.uni("38 2a 07  02 01 63").Close())
	in.want(t, "7.2 c", "end of 7, complete true")
	p.send(request, "0b 0003 02 02 00") // PUBLISH_DONE
	mt.Must(t, result(t, sub.Wait))
	p.expectEnd(request)
}

func TestJoinAwaitsNoFillForAnEmptyRange(t *testing.T) {
	t.Parallel()
	for what, answer := range map[string]string{"no objects": "04 0002 2a 00", "only earlier ones": "04 0005 2a 01 090701"} {
		t.Run(what, func(t *testing.T) {
			p, server := setUp22(t)
			sub, _ := join(t, server, new(uint64(8)))
			request := p.acceptRequest()
			p.expect(request, "03 0013 01"+liveVideo+"02 2105 02 05 01 21020800")
			p.send(request, answer)
			wantFill(t, sub, false)
		})
	}
}

func TestSubscriptionOutlivesAFillThatIsReset(t *testing.T) {
	t.Parallel()
	p, server := setUp22(t)
	sub, in := join(t, server, nil)
	p.send(p.acceptRequest(), "04 0005 2a 01 090701") // SUBSCRIBE_OK
	fill := p.uni("05 01  1c 07 00 80 01 61")
	in.want(t, "7.0 a")
	fill.CancelWrite(0)
	wantFill(t, sub, false)
	p.uni("38 2a 08  00 01 62")
	in.want(t, "8.0 b")
}

func TestJoinOfAPushedTrackAsksInAnUpdate(t *testing.T) {
	t.Parallel()
	for what, c := range map[string]struct {
		publish, update string
		filled          bool
	}{
		"under way":        {"1d 000e 00" + liveVideo + "2a 01 090700", "02 000b 01 02 1001 13 05 01 21020700", true},
		"empty":            {"1d 000b 00" + liveVideo + "2a 00", "02 0004 01 01 1001", false},
		"empty and paused": {"1d 000d 00" + liveVideo + "2a 01 1000", "02 000a 01 02 1001 13 04 01 210101", true},
	} {
		t.Run(what, func(t *testing.T) {
			p, server := setUp22(t)
			offers := takeOffers(server)
			request := p.bidi(c.publish)
			next(t, offers)
			sub, in := join(t, server, nil)
			p.expect(request, "07 0001 00"+c.update)
			p.send(request, "07 0004 01 090700") // by now the track has an object
			if c.filled {
				mt.Must(t, p.uni("05 01  1c 07 00 80 01 61").Close())
				in.want(t, "7.0 a")
			}
			wantFill(t, sub, c.filled)
		})
	}
}

func TestRangeFiltersAreRefused(t *testing.T) {
	t.Parallel()
	p, server := setUp22(t)
	asked := hold(server)
	for _, digits := range []string{
		"03 000e 00" + liveVideo + "01 26 02 0001",          // SUBSCRIBE
		"03 0011 02" + liveVideo + "01 23 05 01 25 02 0001", // in its fill
		"16 000e 04" + liveVideo + "01 27 02 0001",          // FETCH
	} {
		request := p.bidi(digits)
		p.expectRefusal(request, "36 00") // INVALID_FILTER
		p.expectEnd(request)
	}
	same(t, len(asked), 0)
}

func TestRefusedUpdateEndsASubscriptionAfterItsStreams(t *testing.T) {
	t.Parallel()
	p, server := setUp22(t)
	server.Handle(moqt.Handler{Subscribe: func(pub moqt.Publication) error {
		err := pub.Accept(moqt.TrackState{}, nil)
		<-pub.Context().Done()
		// This stands for a stream that was being opened as the update came.
		if w, err := pub.OpenSubgroup(t.Context(), wire.Subgroup{}); err == nil {
			w.Reset(wire.Cancelled)
		}
		pub.Done(wire.TrackEnded, "")
		return err
	}})
	request := p.bidi("03 000a 00" + liveVideo + "00")
	p.expect(request, "04 0002 00 00")
	p.send(request, "02 0004 02 01 26 00") // this one only removes a filter
	p.expect(request, "07 0001 00")
	p.send(request, "02 0006 04 01 26 02 0001")
	p.expectRefusal(request, "36 00")
	p.expect(request, "0b 0018 08 01 15") // UPDATE_FAILED, after one stream
	same(t, string(p.read(request, 0x15)), "an update was refused")
	p.expectEnd(request)
}

func TestAliasMayBeSharedOnlyWithinATrack(t *testing.T) {
	t.Parallel()
	p, server := setUp22(t)
	older, newer := newInbox(), newInbox()
	_, first := p.subscribedBy(server, video, older)
	p.send(first, "04 0002 2a 00") // SUBSCRIBE_OK
	p.uni("38 2a 07  00 01 61")
	older.want(t, "7.0 a")

	sub, second := p.subscribedBy(server, video, newer)
	p.send(second, "04 0002 2a 00  02 0002 00 00") // and an update, whose answer shows that both were read
	p.expect(second, "03 000a 03"+liveVideo+"00  07 0001 00")
	mt.Must(t, p.uni("38 2a 08  00 01 62").Close())
	newer.want(t, "8.0 b")
	p.send(second, "0b 0003 02 01 00") // PUBLISH_DONE
	mt.Must(t, result(t, sub.Wait))
	p.uni("38 2a 09  00 01 63")
	older.want(t, "9.0 c")

	_, third := p.subscribedBy(server, wire.Track{Namespace: video.Namespace, Name: "a"}, newInbox())
	p.send(third, "04 0002 2a 00")
	p.closed(wire.DuplicateTrackAlias, "alias 42")
}
