package publish

import (
	"slices"
	"time"

	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/publish/bitrate"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/publish/deliver"
)

// Encoder is an Input whose upstream can be asked for things. Its methods are called
// with no lock held, from one goroutine.
type Encoder interface {
	// BitrateRange returns the user's bounds in bits per second, or 0 for none.
	BitrateRange() (least, most int64)
	SetBitrate(bitsPerSecond int64)
	// Overshoots says that it produces far more than it is asked for.
	Overshoots(produced, asked int64)
	// RequestKeyFrame asks for one at a running time, or with media.None, at once.
	RequestKeyFrame(at time.Duration)
	RunningTime() time.Duration
}

// keyFrameInterval is the least time between two requests for one track's key frames.
const keyFrameInterval = time.Second

// steering makes the encoders follow the subscribers. It belongs to one goroutine.
type steering struct {
	*Broadcast
	streams   map[*Source]*steered
	governors map[*deliver.Peer]*bitrate.Governor
}

// steered is what steering knows of one Source.
type steered struct {
	bitrate.Target
	audit    bitrate.Audit
	encoder  Encoder // nil if the Input is none
	track    *cache.Track
	video    bool
	altGroup *int
	asked    time.Time // for a key frame
}

func (st *steered) isAlternateOf(other *steered) bool {
	return st.altGroup != nil && other.altGroup != nil && *st.altGroup == *other.altGroup
}

func (b *Broadcast) steer() {
	s := steering{Broadcast: b}
	tick := time.NewTicker(bitrate.Interval)
	defer tick.Stop()
	for {
		select {
		case <-b.ctx.Done():
			return
		case <-b.keyFrameWanted:
			s.survey()
		case <-tick.C:
			if err := b.endOverdueMeasurements(); err != nil {
				b.config.Fail(err)
			}
			peers := s.survey()
			s.setBitrates(peers)
		}
		s.requestKeyFrames()
	}
}

// survey brings streams up to date, and returns the peers.
func (s *steering) survey() []*deliver.Peer {
	s.mu.Lock()
	defer s.mu.Unlock()
	streams := map[*Source]*steered{}
	for _, source := range s.sources {
		if source.declared == nil {
			continue
		}
		st := s.streams[source]
		if st == nil {
			st = &steered{}
			st.encoder, _ = source.input.(Encoder)
		}
		d := source.declared[0]
		st.track = d.track
		st.video = codecs.KindOf(&d.Track) == media.KindVideo
		st.altGroup = d.AltGroup
		streams[source] = st
	}
	s.streams = streams
	return slices.Clone(s.peers)
}

// setBitrates gives each track what its best-connected subscriber can take.
func (s *steering) setBitrates(peers []*deliver.Peer) {
	now := time.Now()
	byTrack := map[*cache.Track]*steered{}
	for source, st := range s.streams {
		st.Produced.Note(now, source.produced.Load())
		if st.encoder != nil {
			st.Min, st.Max = st.encoder.BitrateRange()
		}
		byTrack[st.track] = st
	}
	best := map[*bitrate.Target]int64{}
	previous := s.governors
	s.governors = map[*deliver.Peer]*bitrate.Governor{}
	for _, p := range peers {
		allowed := s.govern(now, p, previous[p], byTrack)
		for target, rate := range allowed {
			best[target] = max(best[target], rate)
		}
	}
	for source, st := range s.streams {
		rate, watched := best[&st.Target]
		if !watched {
			_, rate = st.Bounds()
		}
		steerable := st.encoder != nil && (st.video || st.Max > 0)
		if !steerable {
			continue
		}
		changed := st.Set(now, rate)
		if changed {
			s.config.Events.Debugf("%q may have %d bit/s", st.track.Name, st.Rate())
			st.encoder.SetBitrate(st.Rate())
		}
		if st.Max == 0 {
			st.audit = bitrate.Audit{}
		} else if produced := st.audit.Note(st.Rate(), time.Duration(source.end.Load()), source.produced.Load()); produced > 0 {
			st.encoder.Overshoots(produced, st.Rate())
		}
	}
}

// govern returns what one peer allows each video track that it takes.
func (s *steering) govern(now time.Time, p *deliver.Peer, g *bitrate.Governor, byTrack map[*cache.Track]*steered) map[*bitrate.Target]int64 {
	info := p.Info()
	sample := bitrate.Sample{Now: now, RTT: info.MinRTT, Delivered: info.Delivered, Lost: info.BytesLost}
	var taken []*steered
	for t, backlog := range p.Backlogs() {
		if st := byTrack[t]; st != nil {
			taken = append(taken, st)
			sample.Backlog += backlog
		}
	}
	// Beside a track with max-bitrate, one without is taken to have a fixed rate.
	bounded := slices.ContainsFunc(taken, func(st *steered) bool { return st.video && st.Max > 0 })
	var targets []*bitrate.Target
	var current int64
	for _, st := range taken {
		adapts := st.video && (st.Max > 0 || !bounded)
		if adapts && st.Rate() > 0 {
			targets = append(targets, &st.Target)
			current += st.Rate()
		} else {
			sample.Reserved += st.Produced.Rate()
		}
	}
	if targets == nil {
		return nil
	}
	if g == nil {
		g = bitrate.NewGovernor(now, current)
	}
	s.governors[p] = g
	sample.Least, sample.Most = bitrate.Bounds(targets)
	total := g.Update(sample)
	allowed := map[*bitrate.Target]int64{}
	for i, share := range bitrate.Share(total, targets) {
		allowed[targets[i]] = share
	}
	return allowed
}

// requestKeyFrames passes on the wishes that are due. One that comes too soon after the
// last is kept, until it is due or a group begins anyway.
func (s *steering) requestKeyFrames() {
	for _, st := range s.streams {
		if st.encoder == nil || time.Since(st.asked) < keyFrameInterval {
			continue
		}
		t := st.track
		t.Mu.Lock()
		wanted := t.WantsKeyFrame
		t.WantsKeyFrame = false
		t.Mu.Unlock()
		if wanted {
			s.requestKeyFrame(st)
		}
	}
}

// requestKeyFrame asks a track's alternates too, and for the same frame, so that their
// groups stay aligned.
func (s *steering) requestKeyFrame(wanted *steered) {
	const notice = 100 * time.Millisecond // for a frame that no encoder has had yet
	at := media.None
	if wanted.altGroup != nil {
		at = wanted.encoder.RunningTime() + notice
	}
	for _, st := range s.streams {
		follows := st.isAlternateOf(wanted) && st.video && st.encoder != nil
		if st == wanted || follows {
			st.asked = time.Now()
			st.encoder.RequestKeyFrame(at)
		}
	}
}
