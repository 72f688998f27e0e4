// Package bench holds the measures that scripts/bench prints. They need the
// build tag bench, which keeps them out of ordinary runs. A missed target is
// reported, and only lost media or an error is a failure.
package bench
