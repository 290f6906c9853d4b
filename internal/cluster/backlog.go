package cluster

import (
	"sync/atomic"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// Record queues a write to a cache for the other hosts. It is [Node.Queue] for a
// process that has the zones but no Node. The backlog is an event log whose
// channels are the names of caches.
func Record(backlog *zone.Zone, cache string, e l2.Event) error {
	if eventlog.Open(backlog).Append(cache, e.Append(nil)) == nil {
		return nil
	}
	refusals, err := openRefusals(backlog, []Cache{{Name: cache}})
	if err != nil {
		return err
	}
	return refusals.add(cache)
}

// Queue returns the function that queues the writes of one of the Config's caches for the other hosts.
func (n *Node) Queue(cache string) func(l2.Event) error {
	q := &queue{node: n, cache: cache}
	return func(e l2.Event) error { return q.add(e.Append(nil)) }
}

// A queue adds one cache's writes to the backlog.
type queue struct {
	node     *Node
	cache    string
	refusing atomic.Bool // so that a run of refusals is logged once
}

func (q *queue) add(event []byte) error {
	err := q.node.backlog.Append(q.cache, event)
	logged := q.refusing.Swap(err != nil)
	if err == nil {
		return nil
	}
	if !logged {
		q.node.log.Warn("cluster: cannot queue a write; the other hosts will purge the cache", "cache", q.cache, "cause", err)
	}
	return q.node.refusals.add(q.cache)
}
