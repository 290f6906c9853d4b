package mlcache

import (
	"context"
	"errors"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/ipc"
)

// Bus carries the announcements of a cache's writes. [ipc.Bus] is one.
//
// Processes that share the cache's zone learn of a write from the zone itself, so they depend on no
// delivery. A bus of your own can reach further: a cache of the same name on another zone or host
// drops the key or the tags that an event names, and everything on an event with Gap set.
//
// A bus that has to be polled also has the method Poll(context.Context) error, which delivers what
// is pending; see [Cache.Update].
type Bus interface {
	Publish(channel string, payload []byte) error
	Subscribe(channel string, handle func(ipc.Event)) (cancel func(), err error)
}

// newWriter returns the way of the cache's writes to L2, the other hosts and the bus.
func (c *Cache[V]) newWriter(conf *cacheopt.Config) l2.Writer {
	w := l2.Writer{Store: c.l2, Queue: conf.Queue, Bus: c.bus}
	if c.remote != nil {
		w.Queue, w.QueuesFirst = func(e l2.Event) error { c.remote.Void(e); return nil }, true
	}
	return w
}

func (c *Cache[V]) announce(e l2.Event) error {
	c.counters.Writes.Add(1)
	return c.writer.Announce(e)
}

func (c *Cache[V]) hasOwnBus() bool {
	_, isBundled := c.bus.(*ipc.Bus)
	return c.bus != nil && !isBundled
}

func (c *Cache[V]) subscribe() (err error) {
	// Those who share the bundled bus share the zone, and waking them for each write would tell them nothing.
	if c.hasOwnBus() {
		c.unsubscribe, err = c.bus.Subscribe(l2.Channel(c.name), c.receive)
	}
	return err
}

// receive applies an event of a custom bus. When it cannot tell which key to drop, it drops them all.
func (c *Cache[V]) receive(event ipc.Event) {
	err := c.apply(event)
	if err == nil || c.isClosed() {
		return
	}
	c.counters.BusPurges.Add(1)
	c.warn("purging the cache, since an event of its bus could not be applied", "", err)
	if err := c.l2.Purge(); err != nil && !c.isClosed() {
		c.log.Error("invalidation from the bus not applied", "error", err)
	}
}

var errGap = errors.New("the bus has lost events")

func (c *Cache[V]) apply(event ipc.Event) error {
	if event.Gap {
		return errGap
	}
	e, err := l2.ParseEvent(event.Payload)
	switch {
	case err != nil:
		return err
	case e.Zone == c.l2.Zone().ID(): // the zone has told us already
		return nil
	}
	c.hasHeardOthers.Store(true)
	return c.l2.Apply(e)
}

const updateTimeout = 300 * time.Millisecond

// Update polls a custom [Bus] that has a Poll method, until ctx's deadline or else for 300 ms at
// most. With any other bus there is nothing to do.
func (c *Cache[V]) Update(ctx context.Context) error {
	if c.isClosed() {
		return c.fail(ErrClosed)
	}
	poller, ok := c.bus.(interface{ Poll(context.Context) error })
	if !ok {
		return nil
	}
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, updateTimeout)
		defer cancel()
	}
	return c.fail(poller.Poll(ctx))
}
