package pay

// When a track is encrypted, and with which key.

import (
	"bytes"
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/protect"
)

// protection is that of one track, through all its headers.
type protection struct {
	settings *Settings
	warnings media.Once

	*protect.Encrypter
	clear *cmaf.Header
	track protect.Track
	key   protect.ContentKey
	used  []protect.Key // the latest
	// sent is how much media has gone in the clear, and isLeading that more may.
	sent      time.Duration
	isLeading bool
}

func newProtection(s *Settings, warn func(error)) *protection {
	if s.Scheme == "" {
		return nil
	}
	return &protection{settings: s, warnings: media.Once{Report: warn}, isLeading: s.ClearLead > 0}
}

// setHeader takes the input's. One that is only repeated keeps its protected form, and so its track.
func (p *protection) setHeader(h *cmaf.Header, tags media.Tags) (err error) {
	if p.Encrypter != nil && bytes.Equal(h.Data, p.clear.Data) {
		return nil
	}
	p.clear, p.track = h, trackOf(h, tags, p.settings.Label)
	p.Encrypter, err = protect.NewEncrypter(h, p.settings.Scheme, &p.warnings)
	if err == nil {
		_, err = p.renewKey()
	}
	if err != nil {
		p.Encrypter = nil
	}
	return err
}

func trackOf(h *cmaf.Header, tags media.Tags, label string) protect.Track {
	// Code points of ISO/IEC 23091-2.
	const bt2020, dciP3, displayP3, pq, hlg = 9, 11, 12, 16, 18
	f, d := codecs.FromHeader(h), h.Describe()
	t := protect.Track{
		IsVideo: h.Handler == "vide", Pixels: f.Width * f.Height, Framerate: fmp4.FramerateOf(h, nil).Float(),
		Channels: f.Channels, Bitrate: cmp.Or(d.Bitrate, int(tags.Bitrate)), Label: cmp.Or(label, d.Label),
	}
	if f.Colour != nil {
		primaries, transfer := f.Colour[0], f.Colour[1]
		t.HasWideGamut = primaries == bt2020 || primaries == dciP3 || primaries == displayP3
		t.IsHDR = transfer == pq || transfer == hlg
	}
	return t
}

// renewKey takes the key that is now due, and reports whether that has made a new Header.
func (p *protection) renewKey() (isNew bool, err error) {
	source := p.settings.Keys.source()
	if err := source.check(p.settings.Scheme); err != nil {
		return false, err
	}
	key, err := source.keyFor(p.track, p.settings.Scheme)
	switch {
	case err != nil || p.Header != nil && reflect.DeepEqual(key, p.key):
		return false, err
	case slices.ContainsFunc(p.used, func(old protect.Key) bool { return old.ID == key.ID && old != key.Key }):
		return false, fmt.Errorf("the new key has the ID of an old one, %v, so no player could tell them apart; give it an ID of its own", key.ID)
	}
	const remembered = 256
	p.key, p.used = key, append(p.used[max(0, len(p.used)-remembered):], key.Key)
	return true, p.SetKey(&p.key, p.isLeading)
}

// beginChunk reports whether a new Header must go before it.
func (p *protection) beginChunk(startsGroup bool) (isNew bool, err error) {
	// The lead ends with a group, unless there is none for long.
	if past := p.sent - p.settings.ClearLead; past >= 0 && startsGroup || past >= media.DefaultGroupDuration {
		p.isLeading = false
	}
	if !startsGroup {
		return false, nil
	}
	return p.renewKey()
}

// apply returns a chunk as it is to be sent.
func (p *protection) apply(c *cmaf.Chunk, payload []byte) (*cmaf.Chunk, []byte, error) {
	if !p.isLeading {
		return p.Encrypt(c, payload)
	}
	_, _, duration := c.Times(p.clear)
	p.sent += max(duration, time.Millisecond) // so that it ends whatever the samples say
	c, err := p.LeaveClear(c, payload)
	return c, payload, err
}

// contentProtections returns what the catalog should say beyond what the header does.
func (p *protection) contentProtections() (all []msf.ContentProtection) {
	for _, system := range p.key.Systems {
		all = append(all, msf.ContentProtection{DRMSystem: system})
	}
	return all
}
