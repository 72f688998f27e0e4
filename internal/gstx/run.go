package gstx

import (
	"context"

	"gstlocmaf/internal/task"
)

// Run is an element's time from leaving READY until it is back.
type Run struct {
	// Context ends as the element begins to stop, which then waits for Tasks.
	Context context.Context
	Tasks   task.Group
	cancel  context.CancelFunc
}

// Run returns the present one, or nil while the element is stopped.
func (e *Element) Run() *Run { return e.run.Load() }

func (e *Element) beginRun() {
	r := &Run{Tasks: task.Group{Fail: e.report}}
	r.Context, r.cancel = context.WithCancel(context.Background())
	e.run.Store(r)
}

func (e *Element) endRun() {
	if r := e.run.Swap(nil); r != nil {
		r.cancel()
		r.Tasks.Wait()
	}
}
