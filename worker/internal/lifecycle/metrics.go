package lifecycle

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/prong/prong/internal/metrics"
)

// Counter returns a counter of the app's. After a mistake it is one that nobody
// reads, so that setup can run to its end.
func (r *Runtime) Counter(name, help string) (counter *metrics.Counter) {
	r.duringSetup("Counter", func() (err error) {
		if counter, err = r.env.Board.Counter(name, help); err != nil {
			counter = new(metrics.Counter)
		}
		return err
	})
	return counter
}

// Vec declares a metric of the app's. After a mistake all its series are unread, so
// that setup can run to its end.
func Vec[T any](r *Runtime, call string, d metrics.Description, labels []string, view func(*metrics.Place) *T) *metrics.Vec[T] {
	var m *metrics.Metric
	r.duringSetup(call, func() (err error) {
		if m, err = r.env.Board.AppMetric(d, labels); err != nil {
			return fmt.Errorf("%q: %w", d.Name, err)
		}
		return nil
	})
	return metrics.NewVec(m, labels, view, func(values []string, cause error) {
		r.env.Log.Warn("a metric's series is not recorded; its further refusals are only counted", "metric", d.Name, "values", values, "error", cause)
	})
}

// refusalCounters gives each limiter a series of one metric, which the first of them declares. It has the form
// of the app's metrics, since a running master shows those whatever their names.
func (r *Runtime) refusalCounters() func(limiter string) (count func()) {
	const name = "limit_refusals"
	labels := []string{"limiter"}
	vec := sync.OnceValue(func() *metrics.Vec[metrics.Counter] {
		warn := func(err error) {
			r.env.Log.Warn("a limiter's refusals are not counted", "metric", name, "error", err)
		}
		m, err := r.env.Board.AppMetric(metrics.Description{Name: name, Help: "Calls and requests that a limiter refused.", Type: metrics.TypeCounter}, labels)
		if err != nil {
			warn(err)
		}
		return metrics.NewVec(m, labels, (*metrics.Place).Counter, func(_ []string, cause error) { warn(cause) })
	})
	return func(limiter string) func() {
		counter := vec().With(limiter)
		return func() { counter.Add(1) }
	}
}

// CopyMetrics has the function that prepare returns called at each interval, to copy
// figures that are kept elsewhere to the board. Calls never overlap. Call is the name of
// the app's call, which only setup may make, and only once.
//
// Unlike a timer's, the calls go on while the worker drains, and a last one follows the
// exit hooks. So only a worker that is killed leaves anything uncopied.
func (r *Runtime) CopyMetrics(call string, prepare func() (interval time.Duration, update func(), err error)) {
	r.duringSetup(call, func() error {
		interval, update, err := prepare()
		if err != nil {
			return err
		}
		if r.names[call] {
			return errors.New("it was called before, and a second call could count everything twice")
		}
		r.names[call] = true
		exiting, done := make(chan struct{}), make(chan struct{})
		go func() {
			defer close(done)
			r.keepCopying(interval, update, exiting)
		}()
		r.onExit = slices.Insert(r.onExit, 0, func() { // the first in the list runs last
			close(exiting)
			<-done
		})
		return nil
	})
}

func (r *Runtime) keepCopying(interval time.Duration, update func(), exiting <-chan struct{}) {
	failed := false
	protected := func() {
		err := protect(func() error { update(); return nil })
		if err != nil && !failed {
			r.env.Log.Error("cannot copy the app's metrics", "error", err)
		}
		failed = err != nil
	}
	defer protected()
	select {
	case <-r.started:
	case <-exiting:
		return
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		protected()
		select {
		case <-ticker.C:
		case <-exiting:
			return
		}
	}
}
