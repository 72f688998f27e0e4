package cpix

// A rule matches a track if, of each type of filter that it has, one matches. Exactly one key may match.

import (
	"encoding/xml"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"gstlocmaf/internal/protect"
)

type rule struct {
	KID       string          `xml:"kid,attr"`
	TrackType string          `xml:"intendedTrackType,attr"`
	Periods   []periodFilter  `xml:"KeyPeriodFilter"`
	Labels    []labelFilter   `xml:"LabelFilter"`
	Video     []videoFilter   `xml:"VideoFilter"`
	Audio     []audioFilter   `xml:"AudioFilter"`
	Bitrates  []bitrateFilter `xml:"BitrateFilter"`
	Others    []xml.Name      `xml:",any"`

	key *protect.ContentKey
}

type periodFilter struct {
	ID string `xml:"periodId,attr"`
	period
}

type period struct {
	ID     string   `xml:"id,attr"`
	Start  dateTime `xml:"start,attr"`
	End    dateTime `xml:"end,attr"`
	Length duration `xml:"duration,attr"`
}

// duration is that of XML Schema, with no months or years.
type duration struct{ time.Duration }

var durationForm = regexp.MustCompile(`^P(?:(\d{1,4})D)?(?:T([\d.HMS]+))?$`)

func (d *duration) UnmarshalText(text []byte) (err error) {
	parts := durationForm.FindStringSubmatch(strings.TrimSpace(string(text)))
	if parts == nil {
		return errors.New("not a duration")
	}
	days, _ := strconv.Atoi(parts[1])
	d.Duration, err = time.ParseDuration(fmt.Sprint(24*days, "h", strings.ToLower(parts[2])))
	return err
}

// dateTime is in UTC unless it says otherwise.
type dateTime struct{ time.Time }

func (d *dateTime) UnmarshalText(text []byte) (err error) {
	value := strings.TrimSpace(string(text))
	d.Time, err = time.Parse(time.RFC3339, value)
	if err != nil {
		d.Time, err = time.Parse(time.RFC3339, value+"Z")
	}
	return err
}

type labelFilter struct {
	Label string `xml:"label,attr"`
}

type videoFilter struct {
	MinPixels *float64 `xml:"minPixels,attr"`
	MaxPixels *float64 `xml:"maxPixels,attr"`
	MinFPS    *float64 `xml:"minFps,attr"`
	MaxFPS    *float64 `xml:"maxFps,attr"`
	HDR       *bool    `xml:"hdr,attr"`
	WCG       *bool    `xml:"wcg,attr"`
}

type audioFilter struct {
	Min *float64 `xml:"minChannels,attr"`
	Max *float64 `xml:"maxChannels,attr"`
}

type bitrateFilter struct {
	Min *float64 `xml:"minBitrate,attr"`
	Max *float64 `xml:"maxBitrate,attr"`
}

// resolve finds what a rule refers to. CPIX forbids any use of a document with a rule that is not understood.
func (d *Document) resolve(r *rule) (err error) {
	if len(r.Others) > 0 {
		return fmt.Errorf("has the filter %.40q, which is not known", r.Others[0].Local)
	}
	for i := range r.Periods {
		f := &r.Periods[i]
		var found bool
		f.period, found = d.periods[f.ID]
		switch {
		case !found:
			return errors.New("names a ContentKeyPeriod that the document lacks")
		case f.Start.IsZero() && f.End.IsZero() && len(d.periods) > 1:
			return errors.New("names a ContentKeyPeriod with no start or end; give each period those, or give each a document of its own")
		}
	}
	r.key, err = d.keyNamed(r.KID)
	return err
}

// trial is the test of one rule against a track.
type trial struct {
	protect.Track
	now     time.Time
	unknown string // a fact that a filter has asked for, and that the track lacks
}

// within takes a value of 0 for one that is not known.
func (t *trial) within(fact string, value float64, least, most *float64) bool {
	if value == 0 && (least != nil || most != nil) {
		t.unknown = fact
		return true
	}
	return (least == nil || value >= *least) && (most == nil || value <= *most)
}

func (t *trial) period(f periodFilter) bool {
	return !t.now.Before(f.Start.Time) && (f.End.IsZero() || t.now.Before(f.End.Time))
}

func (t *trial) label(f labelFilter) bool { return f.Label == t.Label }

func (t *trial) video(f videoFilter) bool {
	is := func(wanted *bool, fact bool) bool { return wanted == nil || *wanted == fact }
	atLeastFPS := f.MinFPS != nil && t.Framerate != 0 && t.Framerate == *f.MinFPS // that bound alone is exclusive
	return t.IsVideo && is(f.HDR, t.IsHDR) && is(f.WCG, t.HasWideGamut) && !atLeastFPS &&
		t.within("size", float64(t.Pixels), f.MinPixels, f.MaxPixels) && t.within("frame rate", t.Framerate, f.MinFPS, f.MaxFPS)
}

func (t *trial) audio(f audioFilter) bool {
	return !t.IsVideo && t.within("channels", float64(t.Channels), f.Min, f.Max)
}

func (t *trial) bitrate(f bitrateFilter) bool {
	return t.within("bitrate", float64(t.Bitrate), f.Min, f.Max)
}

func passes[F any](filters []F, matches func(F) bool) bool {
	return len(filters) == 0 || slices.ContainsFunc(filters, matches)
}

func (t *trial) matches(r *rule) bool {
	return t.isIntended(r) && passes(r.Periods, t.period) && passes(r.Labels, t.label) &&
		passes(r.Video, t.video) && passes(r.Audio, t.audio) && passes(r.Bitrates, t.bitrate)
}

// isIntended is for the key servers that tell audio from video by intendedTrackType alone.
func (t *trial) isIntended(r *rule) bool {
	if len(r.Video)+len(r.Audio) > 0 {
		return true
	}
	switch strings.ToUpper(r.TrackType) {
	case "AUDIO":
		return !t.IsVideo
	case "VIDEO", "SD", "HD", "UHD", "UHD1", "UHD2":
		return t.IsVideo
	}
	return true
}

// KeyFor returns the key for a track at a time.
func (d *Document) KeyFor(track protect.Track, now time.Time) (*protect.ContentKey, error) {
	switch {
	case len(d.rules) == 0 && len(d.keys) > 1:
		return nil, fmt.Errorf("it has %d keys, and no ContentKeyUsageRule to choose one by; add rules, or leave one key", len(d.keys))
	case len(d.rules) == 0:
		return slices.Collect(maps.Values(d.keys))[0], nil
	}
	var key *protect.ContentKey
	for i := range d.rules {
		r, t := &d.rules[i], trial{Track: track, now: now}
		switch {
		case !t.matches(r):
		case t.unknown != "":
			return nil, fmt.Errorf("a usage rule goes by the %s, which the stream does not state; choose the key by another filter", t.unknown)
		case key != nil && key != r.key:
			return nil, fmt.Errorf("the rules of both %v and %v match %s; give them filters that tell them apart",
				key.ID.UUID(), r.key.ID.UUID(), describe(track))
		default:
			key = r.key
		}
	}
	if key == nil {
		return nil, fmt.Errorf("no usage rule matches %s at %s; add one, or for a LabelFilter set cpix-label",
			describe(track), now.UTC().Format(time.RFC3339))
	}
	return key, nil
}

func describe(t protect.Track) string {
	if t.IsVideo {
		return fmt.Sprintf("video of %d pixels", t.Pixels)
	}
	return fmt.Sprintf("audio of %d channels", t.Channels)
}
