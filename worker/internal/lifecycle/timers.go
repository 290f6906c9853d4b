package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"time"
)

// Every calls fn at each interval while the worker serves.
func (r *Runtime) Every(interval time.Duration, fn func(context.Context) error) {
	if err := checkTimer(interval, fn); err != nil {
		r.mistake(fmt.Errorf("Every: %w", err))
		return
	}
	log := r.env.Log.With("every", interval, "func", funcName(reflect.ValueOf(fn).Pointer()))
	r.startTimer(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for r.await(ticker.C) {
			r.fire(log, fn, func() {})
		}
	})
}

func checkTimer(interval time.Duration, fn func(context.Context) error) error {
	if interval <= 0 {
		return fmt.Errorf("the interval is %v, and must be above zero", interval)
	}
	if fn == nil {
		return errors.New("the function is nil")
	}
	return nil
}

// startTimer runs loop from when the worker serves, if it ever does.
func (r *Runtime) startTimer(loop func()) {
	if !r.enlist() {
		return
	}
	go func() {
		defer r.jobs.Done()
		select {
		case <-r.started:
			loop()
		case <-r.draining:
		}
	}()
}

// await reports false once the worker drains, even if the tick has come too.
func (r *Runtime) await(tick <-chan time.Time) bool {
	select {
	case <-tick:
	case <-r.draining:
	}
	return !r.isDraining()
}

// fire is runJob for a timer, whose error goes to the log.
func (r *Runtime) fire(log *slog.Logger, fn func(context.Context) error, cutShort func()) (finished bool) {
	finished, err := r.runJob(log, fn, cutShort)
	if err != nil && (finished || !errors.Is(err, context.Canceled)) {
		log.Error("a timer failed", "error", err)
	}
	return finished
}
