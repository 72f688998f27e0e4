package subscribe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/jitter"
)

// padTask pushes a queue's frames on a pad, until a seek or the end. While it runs, it alone changes its fields.
type padTask struct {
	pad        Pad
	name, kind string
	queue      *jitter.Queue

	caps        media.Caps
	orientation string
	editor      media.Editor     // in front of the pad
	playing     *packaging.Track // whose header the pad has had
	segmented   bool             // it has had a segment
	pushed      bool             // and a frame
}

// run reports whether the pad has ended because its track has.
func (p *padTask) run(ctx context.Context, config *Config) (drained bool) {
	p.editor, p.playing, p.segmented, p.pushed = media.Editor{Pad: p.pad}, nil, false, false
	err := p.play(ctx)
	failed := ctx.Err() == nil && !errors.Is(err, io.EOF) && !errors.Is(err, ErrUnwanted)
	allFailed := p.queue.Close(failed)
	_, bad := errors.AsType[jitter.BadMedia](err)
	switch {
	case ctx.Err() != nil:
		return false
	case failed && (allFailed || bad || errors.Is(err, ErrStopped) || moqt.Unauthorized(err)):
		config.Fail(err)
		return false
	case failed:
		config.Events.Warn(fmt.Errorf("pad %s ends early: %w", p.name, err))
	}
	p.ensureSegment()
	p.pad.EOS()
	return errors.Is(err, io.EOF)
}

func (p *padTask) play(ctx context.Context) error {
	for {
		if p.pad.Relinked() {
			p.queue.SetUse(downstream.Of(p.pad.Branch()))
		}
		it, err := p.queue.Next(ctx)
		if err == nil && it.Rendition != nil {
			err = p.push(&it)
		}
		if err != nil {
			return err
		}
	}
}

func (p *padTask) push(it *jitter.Item) error {
	// The edit of other frames is in their header, for locmafdepay or a demuxer to apply.
	isEdited := it.Frame != nil && it.Frame.Format != nil
	if err := p.lead(it, isEdited); err != nil {
		return err
	}
	if it.Frame == nil {
		if it.Meta.Duration != 0 {
			p.editor.Gap(it.Meta.PTS, it.Meta.Duration)
		}
		return nil
	}
	it.Meta.Flags |= media.Discont.If(!p.pushed)
	p.pushed = true
	if isEdited {
		if tag := it.Frame.Format.Orientation; tag != p.orientation {
			p.orientation = tag
			p.pad.SetOrientation(cmp.Or(tag, media.Upright))
		}
		it.Meta = p.editor.Precede(it.Meta, it.Frame.Edit.Moved(it.Meta.PTS-it.Frame.PTS))
	}
	return p.editor.Filter(p.pad.PushAlone(it.Frame.Data, it.Meta))
}

// lead sends any caps, segment and CMAF header that go first. A demuxer needs them to pass a gap on, too.
func (p *padTask) lead(it *jitter.Item, isEdited bool) error {
	var caps media.Caps
	if it.Frame != nil {
		caps = it.Frame.Caps
	}
	top := it.Rendition.Top()
	isNew := top != p.playing
	p.playing = top
	if isNew && caps.Type == "" {
		caps = it.Rendition.Caps()
	}
	if err := p.setCaps(caps); err != nil {
		return err
	}
	return media.Lead(p.segmented, func() {
		if it.Segment.Timed {
			p.editor.Reset()
		}
		if isEdited {
			p.editor.SetLead(it.Frame.Edit.Lead)
		}
		if it.Segment.Timed {
			p.editor.SetSegment(it.Segment)
			p.segmented = true
		}
		p.ensureSegment()
	}, func() error {
		if !isNew || !top.Traits().Chunks {
			return nil
		}
		return p.pad.PushAlone(top.InitData, media.Untimed(media.Header|media.Discont.If(!p.pushed)))
	})
}

func (p *padTask) setCaps(caps media.Caps) error {
	if caps.Type == "" || caps.Equal(p.caps) {
		return nil
	}
	p.caps = caps
	return p.pad.SetCaps(caps)
}

func (p *padTask) ensureSegment() {
	if !p.segmented {
		p.segmented = true
		p.editor.SetSegment(media.NewSegment(0, 0))
	}
}
