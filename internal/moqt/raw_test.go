package moqt_test

// The peer in these tests is bare quic-go, and its bytes are assembled by hand
// from the drafts.

import (
	"context"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

const (
	live      = " 01 04 6c697665 "
	liveVideo = live + "01 76 "
	ourName   = " 0a 6773742d6c6f636d6166 "
)

type rawPeer struct {
	*quic.Conn
	t   *testing.T
	ctx context.Context
	// The two directions of the control stream.
	control io.WriteCloser
	replies io.Reader
}

func dialRaw(t *testing.T, l *end, alpn string) *rawPeer {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	conn, err := quic.DialAddr(ctx, l.caller.Address(), &tls.Config{InsecureSkipVerify: true, NextProtos: []string{alpn}},
		&quic.Config{EnableDatagrams: true, KeepAlivePeriod: time.Second})
	mt.Must(t, err)
	context.AfterFunc(ctx, func() { _ = conn.CloseWithError(0, "") })
	return &rawPeer{Conn: conn, t: t, ctx: ctx}
}

// setUpRaw returns a peer that has exchanged SETUP, and the listener's session.
func setUpRaw(t *testing.T, l *end, draft string) (*rawPeer, moqt.Session) {
	t.Helper()
	p := dialRaw(t, l, "moqt-"+draft)
	if draft != "16" {
		p.control = p.uni("af00 0006 01012f 809c00") // PATH, and a greased option
		p.replies = p.acceptUni()
		p.expect(p.replies, "af00 000c 07"+ourName)
	} else {
		stream := p.bidi("20 0006 02 01012f 0120") // PATH and MAX_REQUEST_ID
		p.control, p.replies = stream, stream
		p.expect(stream, "21 0010 02 024800 05"+ourName)
	}
	return p, next(t, l.sessions)
}

func (p *rawPeer) send(w io.Writer, digits string) {
	p.t.Helper()
	_, err := w.Write(mt.Hex(digits))
	mt.Must(p.t, err)
}

func (p *rawPeer) uni(digits string) *quic.SendStream {
	p.t.Helper()
	s, err := p.OpenUniStreamSync(p.ctx)
	mt.Must(p.t, err)
	p.send(s, digits)
	return s
}

func (p *rawPeer) bidi(digits string) *quic.Stream {
	p.t.Helper()
	s, err := p.OpenStreamSync(p.ctx)
	mt.Must(p.t, err)
	p.send(s, digits)
	return s
}

func (p *rawPeer) acceptUni() *quic.ReceiveStream {
	p.t.Helper()
	s, err := p.AcceptUniStream(p.ctx)
	mt.Must(p.t, err)
	return s
}

// subscribedBy makes a session with request streams subscribe, and returns the request's stream.
func (p *rawPeer) subscribedBy(s moqt.Session, track wire.Track, in inbox) (*moqt.Subscription, *quic.Stream) {
	p.t.Helper()
	sub, err := s.Subscribe(p.t.Context(), track, wire.Params{}, in)
	mt.Must(p.t, err)
	request, err := p.AcceptStream(p.ctx)
	mt.Must(p.t, err)
	return sub, request
}

func (p *rawPeer) read(r io.Reader, n int) []byte {
	p.t.Helper()
	b := make([]byte, n)
	_, err := io.ReadFull(r, b)
	mt.Must(p.t, err)
	return b
}

func (p *rawPeer) expect(r io.Reader, digits string) {
	p.t.Helper()
	want := mt.Hex(digits)
	same(p.t, hex.EncodeToString(p.read(r, len(want))), hex.EncodeToString(want))
}

// expectRefusal reads a REQUEST_ERROR whose body begins with digits.
func (p *rawPeer) expectRefusal(r io.Reader, digits string) {
	p.t.Helper()
	p.expect(r, "05 00")
	left := int(p.read(r, 1)[0]) - len(mt.Hex(digits))
	p.expect(r, digits)
	p.read(r, left)
}

func (p *rawPeer) expectEnd(r io.Reader) {
	p.t.Helper()
	rest, err := io.ReadAll(r)
	mt.Must(p.t, err)
	same(p.t, hex.EncodeToString(rest), "")
}

func (p *rawPeer) closed(code uint64, words ...string) {
	p.t.Helper()
	next(p.t, p.Context().Done())
	err := context.Cause(p.Context())
	if e, ok := errors.AsType[*quic.ApplicationError](err); !ok || !e.Remote || uint64(e.ErrorCode) != code {
		p.t.Fatalf("got %v, want a close with code %#x", err, code)
	}
	mt.WantError(p.t, err, words...)
}

// publishOneGroup answers a subscription and ends it.
func publishOneGroup(p moqt.Publication) error {
	if err := p.Accept(moqt.TrackState{Largest: &wire.Location{Group: 99, Object: 2}}, nil); err != nil {
		return err
	}
	w, err := p.OpenSubgroup(p.Context(), wire.Subgroup{Group: 100, Priority: 64, EndsGroup: true, FirstObject: true})
	if err == nil {
		err = errors.Join(w.Write(object(100, 0, "a"), nil), w.Write(object(100, 1, "bc"), nil), w.Close())
	}
	p.Done(wire.TrackEnded, "")
	return err
}

func TestRawSubscriberOnDraft18(t *testing.T) {
	t.Parallel()
	p, server := setUpRaw(t, listen(t, config(t, "18,16")), "18")
	server.Handle(moqt.Handler{Subscribe: publishOneGroup})
	mt.Must(t, p.uni("f0132b3e28 0000").Close()) // padding
	for i, format := range []string{
		"50 0008 %02x" + live + "00",      // SUBSCRIBE_NAMESPACE
		"51 0008 %02x" + live + "00",      // SUBSCRIBE_TRACKS
		"0d 000a %02x" + liveVideo + "00", // TRACK_STATUS
	} {
		request := p.bidi(fmt.Sprintf(format, 2*i))
		p.expectRefusal(request, "03 00") // NOT_SUPPORTED, never to be retried
		p.expectEnd(request)
	}

	request := p.bidi("03 000d 06" + liveVideo + "01 210102")
	p.expect(request, "04 0005 00 01 096302") // SUBSCRIBE_OK
	data := p.acceptUni()
	p.expect(data, "58 00 64 40  00 01 61  00 02 6263")
	p.expectEnd(data)
	p.expect(request, "0b 0003 02 01 00") // PUBLISH_DONE
	p.expectEnd(request)

	mt.Must(t, server.GoAway(""))
	p.expect(p.replies, "10 0003 00 00 08")
}

func TestRawSubscriberOnDraft16(t *testing.T) {
	t.Parallel()
	p, server := setUpRaw(t, listen(t, config(t, "18,16")), "16")
	server.Handle(moqt.Handler{Subscribe: publishOneGroup})
	p.expectRefusal(p.bidi("11 0009 00"+live+"02 00"), "00 03 00") // SUBSCRIBE_NAMESPACE gets NOT_SUPPORTED
	p.send(p.control, "0d 000a 02"+liveVideo+"00")                 // and so does TRACK_STATUS
	p.expectRefusal(p.replies, "02 03 00")

	p.send(p.control, "03 000d 04"+liveVideo+"01 210102")
	p.expect(p.replies, "04 0008 04 00 01 0903406302") // SUBSCRIBE_OK
	data := p.acceptUni()
	p.expect(data, "18 00 4064 40  00 01 61  00 02 6263")
	p.expectEnd(data)
	p.expect(p.replies, "0b 0004 04 02 01 00") // PUBLISH_DONE

	mt.Must(t, server.GoAway(""))
	p.expect(p.replies, "10 0001 00")
}

func TestRawPublisherWhoseDataOvertakesItsAnswer(t *testing.T) {
	t.Parallel()
	p, server := setUpRaw(t, listen(t, config(t, "18")), "18")
	in := newInbox()
	sub, request := p.subscribedBy(server, video, in)
	p.expect(request, "03 000a 01"+liveVideo+"00")
	mt.Must(t, p.uni("38 2a 07  00 01 61  02 01 62").Close())
	p.send(request, "04 0002 2a 00") // SUBSCRIBE_OK
	in.want(t, "7.0 a", "7.3 b", "end of 7, complete true")
	mt.Must(t, p.SendDatagram(mt.Hex("08 2a 08 05 63")))
	in.want(t, "8.5 c")

	p.send(request, "0b 0003 02 02 00") // PUBLISH_DONE, with a stream still to come
	mt.Must(t, request.Close())
	mt.Must(t, p.uni("38 2a 09  00 01 64").Close())
	mt.Must(t, result(t, sub.Wait))
	in.want(t, "9.0 d", "end of 9, complete true")
}

// aiomoqt closes a second after PUBLISH_DONE, whose count includes streams that
// it has reset.
func TestTrackHasEndedIfThePublisherClosesBeforeItsLastStreamsCome(t *testing.T) {
	t.Parallel()
	p, server := setUpRaw(t, listen(t, config(t, "18")), "18")
	in := newInbox()
	sub, request := p.subscribedBy(server, video, in)
	p.send(request, "04 0002 2a 00") // SUBSCRIBE_OK
	p.uni("38 2a 07  00 01 61")
	in.want(t, "7.0 a")
	p.send(request, "0b 0003 02 01 00") // PUBLISH_DONE, with that stream still open
	if !sub.AwaitDone(p.ctx) {
		t.Fatal("PUBLISH_DONE was not read")
	}
	mt.Must(t, p.CloseWithError(0, ""))
	mt.Must(t, result(t, sub.Wait))
	in.want(t, "end of 7, complete false")
}

func TestRawPeerWithdrawsANamespace(t *testing.T) {
	t.Parallel()
	l := listen(t, config(t, "18,16"))
	for _, draft := range []string{"18", "16"} {
		p, server := setUpRaw(t, l, draft)
		withdrawn := make(chan bool, 1)
		accepted := later(func() error {
			return server.PublishNamespace(t.Context(), video.Namespace, func() { withdrawn <- true })
		})
		if draft == "18" {
			request, err := p.AcceptStream(p.ctx)
			mt.Must(t, err)
			p.expect(request, "06 0008 01"+live+"00")
			p.send(request, "07 0001 00")
			mt.Must(t, next(t, accepted))
			request.CancelRead(wire.Cancelled)
			request.CancelWrite(wire.Cancelled)
		} else {
			p.expect(p.replies, "06 0008 01"+live+"00")
			p.send(p.control, "07 0002 01 00")
			mt.Must(t, next(t, accepted))
			p.send(p.control, "0c 0003 01 00 00")
		}
		next(t, withdrawn)
	}
}

func TestPeerThatBreaksTheProtocolLosesOnlyItsOwnConnection(t *testing.T) {
	t.Parallel()
	control := func(digits string) func(*rawPeer) { return func(p *rawPeer) { p.send(p.control, digits) } }
	uni := func(digits string) func(*rawPeer) { return func(p *rawPeer) { _ = p.uni(digits).Close() } }
	bidi := func(digits string) func(*rawPeer) { return func(p *rawPeer) { _ = p.bidi(digits).Close() } }
	const status = "0d 000a 00" + liveVideo + "00"

	l := listen(t, config(t, "22,18,16"))
	client, server := l.connect(t)
	_, pub, in := subscribe(t.Context(), t, client, hold(server))
	for i, c := range []struct {
		drafts string
		breach func(*rawPeer)
		code   uint64
		words  string
	}{
		{"22 18 16", control("3f 0000"), wire.ProtocolViolation, "unknown message type"},
		{"22 18 16", control("10 0007 00 000000000000"), wire.ProtocolViolation, "length of GOAWAY"},
		{"22 18 16", func(p *rawPeer) { _ = p.control.Close() }, wire.ProtocolViolation, "control stream was closed"},
		{"22 18 16", uni("07 00"), wire.ProtocolViolation, "unknown stream type"},
		{"22 18 16", uni("10 00"), wire.ProtocolViolation, "ends inside"},
		{"22 18 16", func(p *rawPeer) { _ = p.SendDatagram([]byte{0x10, 0, 0}) }, wire.ProtocolViolation, "unknown datagram type"},
		{"22 18", control("10 0003 0178 00"), wire.ProtocolViolation, "GOAWAY has a URI"},
		{"22 18", control(status), wire.ProtocolViolation, "on a control stream"},
		{"18", uni("af00 0000"), wire.ProtocolViolation, "SETUP on a control stream"},
		{"22 18", bidi("07 0001 00"), wire.ProtocolViolation, "begins with REQUEST_OK"},
		{"22 18", bidi("03 00ff 00"), wire.ProtocolViolation, "ends inside"},
		{"22 18", bidi("03 000c 00" + liveVideo + "01 3e00"), wire.ProtocolViolation, "unknown parameter"},
		{"22 18", bidi("03 0004 00 21 00 00"), wire.ProtocolViolation, "limit of 32"},
		{"22 18", bidi("03 000a 01" + liveVideo + "00"), wire.InvalidRequestID, "parity"},
		{"18", func(p *rawPeer) {
			p.expectRefusal(p.bidi(status), "03")
			p.bidi(status)
		}, wire.InvalidRequestID, "repeated"},
		{"22", control("10 0003 00 00 01"), wire.ProtocolViolation, "length of GOAWAY"},
		{"22", bidi("22 0001 00"), wire.ProtocolViolation, "begins with PUBLISH_STATE_NOTIFY"},
		{"22", bidi("03 000c 00" + liveVideo + "01 2106"), wire.ProtocolViolation, "unknown filter type"},
		{"22", bidi("03 000f 00" + liveVideo + "01 23 03 01 1001"), wire.ProtocolViolation, "inside FILL_PARAMETERS"},
		{"16", control("10 0002 0178"), wire.ProtocolViolation, "GOAWAY has a URI"},
		{"16", control("20 0001 00"), wire.ProtocolViolation, "CLIENT_SETUP"},
		{"16", control("15 0001 02"), wire.ProtocolViolation, "does not rise"},
		{"16", bidi(status), wire.ProtocolViolation, "begins with TRACK_STATUS"},
		{"16", control("03 000a 01" + liveVideo + "00"), wire.InvalidRequestID, "parity"},
		{"16", control("03 000b 4800" + liveVideo + "00"), wire.TooManyRequests, "MAX_REQUEST_ID"},
		// Each repeat would otherwise earn the peer a further Request ID.
		{"16", control(strings.Repeat("02 0003 02 00 00", 2)), wire.InvalidRequestID, "repeated"},
	} {
		for draft := range strings.FieldsSeq(c.drafts) {
			t.Run(draft+"/"+c.words, func(t *testing.T) {
				p, session := setUpRaw(t, l, draft)
				session.Handle(moqt.Handler{})
				c.breach(p)
				p.closed(c.code, c.words)
				mt.WantError(t, next(t, l.lost), c.words)
			})
		}
		mt.Must(t, begin(t, pub, uint64(i), "a").Close())
		in.want(t, fmt.Sprint(i, ".0 a"), fmt.Sprintf("end of %d, complete true", i))
	}
}
