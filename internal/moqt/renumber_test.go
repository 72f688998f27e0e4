package moqt

import (
	"context"
	"slices"
	"testing"

	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

type objectIDs struct {
	Receiver
	got []uint64
}

func (r *objectIDs) Object(_ context.Context, _ *Stream, o *wire.Object) error {
	r.got = append(r.got, o.Object)
	return nil
}

func TestStreamThatIsWronglyCountedFromZeroGoesOnFromTheLargestObject(t *testing.T) {
	for name, c := range map[string]struct {
		group             uint64
		fetched, streamed string // object 0 of each
		want              []uint64
	}{
		"renumbered":            {7, "key frame", "tenth frame", []uint64{9, 10}},
		"really from its start": {7, "key frame", "key frame", []uint64{0, 1}},
		"no fill to go by":      {7, "", "key frame", []uint64{0, 1}},
		"the next group":        {8, "key frame", "next key frame", []uint64{0, 1}},
	} {
		ids, stream := &objectIDs{}, &Stream{Group: c.group}
		r := &renumbering{Receiver: ids, largest: func() *wire.Location { return &wire.Location{Group: 7, Object: 8} }}
		go func() {
			defer r.endFill()
			if c.fetched != "" {
				r.noteFill(&wire.Object{Location: wire.Location{Group: 7}, Payload: []byte(c.fetched)})
			}
		}()
		for id, payload := range []string{c.streamed, "another"} {
			mt.Must(t, r.Object(t.Context(), stream, &wire.Object{Location: wire.Location{Group: c.group, Object: uint64(id)}, Payload: []byte(payload)}))
		}
		if !slices.Equal(ids.got, c.want) {
			t.Errorf("%s: the objects are %v, want %v", name, ids.got, c.want)
		}
	}
}
