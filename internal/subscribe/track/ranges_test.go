package track_test

import (
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/track"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
)

func locations(first, last uint64) msf.Range {
	return msf.Range{Axis: msf.LocationAxis, Start: first, End: last, EndObject: msf.Open}
}

func times(from, to uint64) msf.Range {
	return msf.Range{Axis: msf.MediaTimeAxis, Start: from, End: to}
}

func TestRangesArePlayedFromTheStartOfAGroup(t *testing.T) {
	for name, c := range map[string]struct {
		ranges          []msf.Range
		want            string
		from            time.Duration
		warnings, fails []string
	}{
		"groups":            {ranges: []msf.Range{locations(12, 13)}, want: "12.0 12.1 13.0 13.1"},
		"up to an object":   {ranges: []msf.Range{{Axis: msf.LocationAxis, Start: 12, StartObject: 1, End: 13}}, want: "12.0 12.1 13.0"},
		"two, out of order": {ranges: []msf.Range{locations(20, 20), locations(12, 12)}, want: "12.0 12.1 20.0 20.1"},
		"two that overlap":  {ranges: []msf.Range{locations(12, 13), locations(13, 14)}, want: "12.0 12.1 13.0 13.1 14.0 14.1"},
		"from the start":    {ranges: []msf.Range{locations(0, 10)}, want: "10.0 10.1"},
		"groups partly gone": {
			ranges: []msf.Range{locations(5, 10)}, want: "10.0 10.1", warnings: []string{"starts at group 10"},
		},
		"groups all gone": {ranges: []msf.Range{locations(5, 9)}, fails: []string{"the range is not available"}},
		"times":           {ranges: []msf.Range{times(23_700, 24_499)}, want: "23.0 23.1 24.0", from: 23_700 * ms},
		"times that end on a frame": {
			ranges: []msf.Range{times(24_000, 24_500)}, want: "24.0 24.1", from: 24 * time.Second,
		},
		"times with no end": {ranges: []msf.Range{times(39_000, msf.Open)}, want: "39.0 39.1 40.0 40.1", from: 39 * time.Second},
		"times partly gone": {
			ranges: []msf.Range{times(5000, 10_000)}, want: "10.0", from: 5 * time.Second, warnings: []string{"cached only from 10s on"},
		},
		"times all gone": {ranges: []msf.Range{times(5000, 9999)}, fails: []string{"no longer cached", "cache-duration"}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(v *viewer) {
				v.ranges = c.ranges
				v.start(cache(groups(10, 40)))
				v.wantEnd(time.Second, c.fails...)
				for _, f := range v.want(c.want) {
					if f.From != c.from {
						v.Errorf("a frame's range starts at %v, want %v", f.From, c.from)
					}
				}
				v.wantWarnings(c.warnings...)
				v.wantLosses()
			})
		})
	}
}

func TestOpenRangeOfALiveTrackGoesOnLive(t *testing.T) {
	simulate(t, func(v *viewer) {
		v.video.IsLive = true
		v.ranges = []msf.Range{times(11_200, msf.Open)}
		p := v.start(cache(groups(10, 12))).Accept(v.T, &wire.Location{Group: 12, Object: 1})
		v.send(p, groups(13, 13)...)
		time.Sleep(2 * latency)
		v.want("11.0 11.1 12.0 12.1 13.0 13.1")
		v.wantLosses()
	})
}

func TestRangeGoesOnAfterALostSession(t *testing.T) {
	simulate(t, func(v *viewer) {
		v.ranges = []msf.Range{locations(10, 13)}
		first := v.start(moqt.Handler{Fetch: func(f *moqt.FetchResponse) error {
			w, err := f.Accept(moqt.Fetched{End: wire.Location{Group: 13, Object: 2}})
			if err != nil {
				return err
			}
			for _, o := range groups(10, 12)[:5] {
				_ = w.Write(&o, nil)
			}
			_ = w.Flush()
			<-f.Context.Done()
			return nil
		}})
		v.want("10.0 10.1 11.0 11.1 12.0")
		first.session.Close("lost")
		v.connect(cache(groups(10, 20)))
		v.wantEnd(time.Second)
		v.want("12.1 13.0 13.1")
		v.wantLosses()
	})
}

func TestHoleInARangeIsALoss(t *testing.T) {
	simulate(t, func(v *viewer) {
		v.ranges = []msf.Range{locations(10, 12)}
		hole := wire.Object{Location: wire.Location{Group: 11, Object: 1}, Status: wire.Unknown}
		v.start(cache([]wire.Object{frame(10, 0), frame(10, 1), hole, frame(12, 0)}))
		v.wantEnd(time.Second)
		v.want("10.0 10.1 ! 12.0")
		v.wantLosses(uncached)
	})
}

func TestOldestIsTheTimeOfTheFirstCachedFrame(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.start(cache(groups(10, 12)))
		got, err := v.Oldest(v.Context(), &track.Connection{Session: p.session})
		mt.Must(v, err)
		if got != 10*time.Second {
			v.Errorf("the oldest time is %v", got)
		}
	})
}

func TestWallClockRangesGoByTheMediaTimeline(t *testing.T) {
	// By each timeline, media time 10 s is wall-clock time 500 s. By the records, a minute then passes between 11 s and 12 s.
	template := msf.Track{Template: &msf.Template{
		Start: msf.Entry{MediaTime: 10_000, Location: msf.Location{10, 0}, Wallclock: 500_000},
		Delta: msf.Entry{MediaTime: 1000, Location: msf.Location{1, 0}, Wallclock: 1000},
	}}
	timeline := msf.Track{Name: "timeline", Packaging: msf.PackagingMediaTimeline}
	records := []string{`[[10000,[10,0],500000],[11000,[11,0],501000]]`, `[[12000,[12,0],561000]]`}
	for name, c := range map[string]struct {
		described msf.Track
		objects   []string
		from, to  uint64
		want      string
		fails     []string
	}{
		"a template in the catalog": {described: template, from: 502_000, to: 502_999, want: "12.0 12.1"},
		"a template in a track": {
			described: timeline, objects: []string{`[10000,1000,[10,0],[1,0],500000,1000]`}, from: 502_000, to: 502_999, want: "12.0 12.1",
		},
		"records and their update": {described: timeline, objects: records, from: 561_000, to: 562_000, want: "12.0 12.1 13.0"},
		"no end":                   {described: timeline, objects: records, from: 563_000, to: msf.Open, want: "14.0 14.1"},
		"a start before the first": {described: timeline, objects: records, from: 499_500, to: 500_000, want: "10.0"},
		"an end before the first":  {described: timeline, objects: records, from: 1, to: 499_999, fails: []string{"starts at 500000"}},
		"an unreadable timeline":   {described: timeline, objects: []string{"{}"}, fails: []string{"cannot read the media timeline"}},
		"no wall-clock times":      {described: timeline, objects: []string{`[[10000,[10,0],0]]`}, fails: []string{"needs a media timeline"}},
		"no timeline":              {fails: []string{"needs a media timeline", "set media-timeline"}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(v *viewer) {
				v.catalog = &msf.Catalog{Tracks: []msf.Track{c.described}}
				v.ranges = []msf.Range{{Axis: msf.WallclockAxis, Start: c.from, End: c.to}}
				var objects []wire.Object
				for id, text := range c.objects {
					objects = append(objects, wire.Object{Location: wire.Location{Object: uint64(id)}, Payload: []byte(text)})
				}
				v.start(moqt.Handler{Fetch: func(f *moqt.FetchResponse) error {
					if f.Track.Name == timeline.Name {
						return moqttest.Answer(f, objects...)
					}
					return cache(groups(10, 14)).Fetch(f)
				}})
				v.wantEnd(time.Second, c.fails...)
				v.want(c.want)
			})
		})
	}
}
