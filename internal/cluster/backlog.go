package cluster

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

// Record queues a write to a cache for the other hosts. It is for a process that
// has the zones but no [Node]. The backlog is an event log whose channels are
// the names of caches.
func Record(backlog *shm.Zone, cache string, e l2.Event) error {
	if err := eventlog.Open(backlog).Append(cache, e.Append(nil)); err != nil {
		return fmt.Errorf("cluster: cache %q: queueing for the other hosts: %w", cache, err)
	}
	return nil
}

// Bus returns local, changed to queue the named cache's writes for the other hosts too.
func (n *Node) Bus(cache string, local mlcache.Bus) mlcache.Bus {
	return &bus{local: local, node: n, cache: cache, channel: l2.Channel(cache)}
}

type bus struct {
	local          mlcache.Bus
	node           *Node
	cache, channel string
}

func (b *bus) Publish(channel string, payload []byte) error {
	if channel == b.channel {
		if err := b.node.backlog.Append(b.cache, payload); err != nil && b.node.owed.add(b.cache) {
			b.node.log.Warn("cluster: cannot queue a write; the other hosts will purge the cache", "cache", b.cache, "cause", err)
		}
	}
	return b.local.Publish(channel, payload)
}

// Subscribe delivers nothing: local and remote writes both reach a cache through its zone.
func (b *bus) Subscribe(string, func(ipc.Event)) (func(), error) { return func() {}, nil }

// debts are the caches with a write that the backlog refused, as it does while
// a paused process holds its lock. The other hosts are owed a purge of each.
type debts struct {
	added chan struct{}

	mu     sync.Mutex
	caches map[string]bool // guarded by mu
}

func newDebts() *debts {
	return &debts{added: make(chan struct{}, 1), caches: map[string]bool{}}
}

// add reports whether the debt is new.
func (d *debts) add(cache string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.caches[cache] {
		return false
	}
	d.caches[cache] = true
	select {
	case d.added <- struct{}{}:
	default:
	}
	return true
}

func (d *debts) take() map[string]bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	caches := d.caches
	d.caches = map[string]bool{}
	return caches
}

func (n *Node) collectDebts(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.owed.added:
			if n.payDebts() != nil {
				sleep(ctx, 100*time.Millisecond)
			}
		}
	}
}

// payDebts queues a purge for each debt, and keeps those it could not queue.
func (n *Node) payDebts() (err error) {
	for cache := range n.owed.take() {
		if err == nil {
			err = n.backlog.Append(cache, l2.Event{Purge: true}.Append(nil))
		}
		if err != nil {
			n.owed.add(cache)
		}
	}
	return err
}
