package subscribe

import (
	"slices"

	"gstlocmaf/internal/subscribe/track"
)

// adapt switches each pad between renditions, by how well they arrive.
func (o *owner) adapt() {
	for _, out := range o.outputs {
		current := slices.IndexFunc(out.ladder, out.current.Same)
		if len(out.ladder) < 2 || current < 0 || out.retired || o.complete {
			out.queue.EndTrial()
			continue
		}
		sample, telling := out.queue.Sample()
		if !telling {
			continue
		}
		next, try := out.adapter.Choose(out.ladder, current, sample)
		if try {
			if t := out.queue.Try(out.ladder[current+1]); t != nil {
				track.Start(o.trackConfig(), t, nil)
			}
			continue
		}
		out.queue.EndTrial()
		if next != current {
			o.request(out, out.ladder[next], out.queue.Switch(out.ladder[next]), nil)
		}
	}
}
