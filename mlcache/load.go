package mlcache

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/logs/keytext"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/loadctx"
)

// eitherLoader is a [Loader] or a [BatchLoader]. A Loader is only ever called for one key.
type eitherLoader[V any] interface {
	call(ctx context.Context, keys []string) loaded[V]
}

func (load Loader[V]) call(ctx context.Context, keys []string) loaded[V] {
	value, err := load(ctx, keys[0])
	return loaded[V]{single: value, isSingle: true, err: err}
}

func (load BatchLoader[V]) call(ctx context.Context, keys []string) loaded[V] {
	values, err := load(ctx, slices.Clone(keys)) // which the loader may change
	return loaded[V]{batch: values, err: err}
}

// loaded is what one call of a loader gave.
type loaded[V any] struct {
	single   V // a Loader's value, kept apart to spare each such load a map
	isSingle bool
	batch    map[string]V // a key that it lacks has no value
	said     loadctx.Said
	err      error
}

func (l *loaded[V]) valueOf(key string) (value V, found bool) {
	if l.isSingle {
		return l.single, true
	}
	value, found = l.batch[key]
	return value, found
}

// loadClaimed calls the loader for the claimed misses, gives each its outcome and finishes its flight.
func (c *Cache[V]) loadClaimed(caller context.Context, claimed []*miss[V], load eitherLoader[V]) {
	if len(claimed) == 0 {
		return
	}
	result := c.callLoader(caller, claimed, load)
	callerEnded := endOf(caller)
	if result.err != nil {
		result.err = keytext.Shorten(result.err, keysOf(claimed)...)
	}
	for _, m := range claimed {
		if m.replaces != 0 {
			c.counters.RefreshesAhead.Add(1)
		}
		var v verdict[V]
		switch value, found := result.valueOf(m.key.Name); {
		case result.err == nil:
			if v = m.accept(value, !found, &result.said); found && !c.mayShare(value) {
				v = verdict[V]{own: v.own, ending: l2.Private}
			}
		case callerEnded != nil && !errors.Is(result.err, ErrPanic):
			v = m.abandon(result.err, callerEnded)
		default:
			v = m.failLoad(result.err, &result.said)
		}
		if result.said.IsPrivate() {
			v, m.isPrivate = verdict[V]{own: v.own, ending: l2.Private}, true
			if c.finder != nil {
				c.finder.Allow(v.own.item)
			}
		}
		m.outcome = v.own
		m.finishFlight(v)
	}
}

// callLoader runs the loader under a context of its own, and counts the call. It gives ErrNotFound
// as a result with no values and no error.
func (c *Cache[V]) callLoader(caller context.Context, claimed []*miss[V], load eitherLoader[V]) (result loaded[V]) {
	keys := keysOf(claimed)
	if c.tracer != nil {
		var end func(error)
		caller, end = c.tracer.Load(caller, c.name, keys)
		defer func() { end(result.err) }()
	}
	var source any // for Previous
	if len(claimed) == 1 {
		source = claimed[0]
	}
	ctx, start := loadctx.Enter(caller, c.identity(), keys, source), c.l2.Now()
	defer zone.SetPatience(zone.SetPatience(zone.Patience{})) // the loader's own use of zones is not the cache's to cut short
	result.err = errGoexit                                    // unless the loader returns or panics
	defer func() {
		result.said = ctx.Leave()
		c.counters.ObserveLoad(time.Duration(c.l2.Now()-start), result.err != nil)
	}()
	defer catch(c.log, &result.err, keys...)
	if result = load.call(ctx, keys); errors.Is(result.err, ErrNotFound) {
		return loaded[V]{}
	}
	return result
}

// endOf is ctx.Err, except that it does not wait for the context's timer. A loader that gave the
// deadline to a socket often fails a moment before that fires.
func endOf(ctx context.Context) error {
	if deadline, ok := ctx.Deadline(); ok && ctx.Err() == nil && !time.Now().Before(deadline) {
		return context.DeadlineExceeded
	}
	return ctx.Err()
}

// abandon ends a load that failed after its caller's context had ended. That says nothing about the
// backend, so a waiter takes over rather than share the error.
func (m *miss[V]) abandon(err, callerEnded error) verdict[V] {
	if !errors.Is(err, callerEnded) {
		err = errors.Join(err, callerEnded)
	}
	return verdict[V]{own: m.giveUp(err)}
}
