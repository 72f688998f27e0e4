package subscribe

import (
	"testing"

	"gstlocmaf/internal/subscribe/track"
	mt "gstlocmaf/tests/mediatest"
)

func TestTracksThatWaitForDownstreamAreBounded(t *testing.T) {
	o := &output{}
	for range maxTracks {
		o.queues = append(o.queues, &renditionQueue{tracks: []*track.Subscriber{{}}})
	}
	mt.Must(t, checkBacklog([]*output{o}))
	mt.WantError(t, checkBacklog([]*output{o, o}), "limit of 2048")
}
