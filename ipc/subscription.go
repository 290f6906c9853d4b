package ipc

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"

	"github.com/prong/prong/internal/eventlog"
)

// subscription has a cursor of its own, so a slow handler holds up nobody else.
type subscription struct {
	log     *eventlog.Log
	channel string
	handle  func(Event)
	cursor  uint64 // the last event dealt with
}

func (s *subscription) run(ctx context.Context) {
	// A handler that panics or calls runtime.Goexit ends this goroutine; another carries on.
	ended := false
	defer func() {
		if !ended {
			slog.Error("event handler failed", "channel", s.channel, "panic", recover(), "stack", string(debug.Stack()))
			go s.run(ctx)
		}
	}()
	for s.log.Wait(ctx, s.cursor) == nil {
		if event, ok := s.next(); ok && ctx.Err() == nil {
			s.handle(event)
		}
	}
	ended = true
}

// next reads one event, and reports whether it is for this subscriber.
func (s *subscription) next() (Event, bool) {
	channel, payload, err := s.log.Read(s.cursor + 1)
	switch {
	case errors.Is(err, eventlog.ErrGone):
		s.cursor = s.log.Head()
		return Event{Channel: s.channel, Gap: true}, true
	case err != nil:
		return Event{}, false // a paused writer, to be waited for again, or a closed zone, which ends Wait
	}
	s.cursor++
	return Event{Channel: s.channel, Payload: payload}, channel == s.channel
}
