package publish

// What a Source does with the objects of its writer: it waits until each is due, and adds it to the track.

import (
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

// output is a Source as the packaging.Output of its writer.
type output struct{ s *Source }

func (o output) Declare() error                 { return o.s.Gap() }
func (o output) Publish(u packaging.Unit) error { return o.s.publish(u) }

func (o output) Describe(d *packaging.Description) {
	o.s.description = d
	o.s.redescribed = true
}

func (o output) GroupLength() uint64 {
	if o.s.track == nil {
		return 0
	}
	return o.s.cursor.next.Object
}

// publish adds an object to the track, when it is due.
func (s *Source) publish(u packaging.Unit) (err error) {
	if s.redescribed || s.track == nil {
		err = s.beginTrack(u)
	} else {
		err = s.measure(&u)
	}
	if err != nil {
		return err
	}
	if u.Flags&media.Live != 0 {
		u.Running = media.None
	}
	if s.awaitsSubscriber && s.isUnlisted() {
		if s.ahead == nil {
			first := u.Running
			s.ahead = &first
		}
		return s.add(u) // it is of the first group, which a subscriber gets whole
	}
	if err := s.awaitSubscriber(); err != nil {
		return err
	}
	if err := s.pace(u.Running); err != nil {
		return err
	}
	return s.add(u)
}

// awaitSubscriber does so if the track has yet to have one.
func (s *Source) awaitSubscriber() (err error) {
	if !s.awaitsSubscriber {
		return nil
	}
	s.b.mu.Do(func() {
		if s.holdsCatalog() {
			s.settleBitrate()
			err = s.b.updateCatalog()
		}
	})
	if err == nil {
		err = s.b.awaitSubscriber(s.ctx, s.track)
	}
	if err == nil && s.ahead != nil {
		err = s.pace(*s.ahead) // real time counts from the first object
	}
	if err == nil {
		s.awaitsSubscriber, s.ahead = false, nil
	}
	return err
}

// catchUp keeps a track from ending with objects that were added before it had its subscriber.
func (s *Source) catchUp() error {
	if s.ahead == nil {
		return nil
	}
	return s.awaitSubscriber()
}

// add numbers an object, and puts it in the cache.
func (s *Source) add(u packaging.Unit) error {
	cursor := s.cursor // which moves on only if the object is added
	startsGroup := u.StartsGroup || !cursor.started
	at := cursor.take(startsGroup)
	if startsGroup && s.settings.AltGroup != nil {
		at.Group = s.b.align(*s.settings.AltGroup, u.PTS, at.Group)
		cursor.next = at.Next()
	}
	encoded, err := s.seal(u, at)
	if err != nil {
		return err
	}
	if err := s.track.Add(s.ctx, at, encoded, u.PTS); err != nil {
		return err
	}
	s.cursor = cursor
	s.produced.Add(int64(encoded.Size()))
	s.end.Store(max(s.end.Load(), int64(u.PTS+max(0, u.Duration))))
	if !startsGroup {
		return nil
	}
	s.b.config.Events.Debugf("%q begins group %d at %v", s.track.Name, at.Group, u.PTS)
	return s.noteGroup(at.Group, u.PTS)
}

func (s *Source) seal(u packaging.Unit, at wire.Location) (packaging.Encoded, error) {
	if u.Seal == nil {
		return u.Encoded, nil
	}
	name := s.b.sealingName(s)
	return u.Seal(u.Encoded, packaging.Place{Location: at, Track: name, Priority: s.track.Priority})
}
