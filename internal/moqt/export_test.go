package moqt

import "context"

// AwaitDone waits until PUBLISH_DONE has been read.
func (s *Subscription) AwaitDone(ctx context.Context) bool {
	return s.mu.Await(ctx, 0, func() bool { return s.done != nil })
}
