package cluster

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/config/redisurl"
	"github.com/prong/prong/internal/eventlog"
)

// maxWait is the longest that starting or stopping a worker waits for Redis.
const maxWait = time.Second

// A Node is one worker's part in the cluster.
type Node struct {
	cfg      Config
	url      *redisurl.URL
	log      *slog.Logger
	caches   caches
	backlog  *eventlog.Log
	refusals refusals
	maxWait  time.Duration
	remote   atomic.Pointer[remoteConn] // nil while the remote level is out of use

	drain, stop context.CancelFunc // a guest has no stop
	tasks       sync.WaitGroup
}

// Start makes the worker a candidate for relay. That Redis is down is no error.
//
// A host purges when it first joins. So that this comes before the app warms its
// caches, Start waits briefly for the outcome of the host's first attempt.
func Start(cfg Config) (*Node, error) {
	n, err := newNode(cfg)
	if err != nil {
		return nil, fmt.Errorf("cluster: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	serving, drain := context.WithCancel(ctx)
	n.stop, n.drain = stop, drain
	n.tasks.Go(func() { n.campaign(ctx, serving) })
	if err := n.catchUpOrPurge(); err != nil {
		n.Close()
		return nil, fmt.Errorf("cluster: %w", err)
	}
	p := n.await(func(p place) bool { return p.Heard != 0 })
	if cfg.MaxStale > 0 {
		fresh := n.freshSince(p)
		n.tasks.Go(func() { n.watch(ctx, p, fresh) })
	}
	if len(cfg.Remote) > 0 {
		n.startRemote(ctx, p.Heard != 0)
	}
	return n, nil
}

// Guest returns the node of a process that is no worker. It queues its writes for the workers'
// relay, and never connects to Redis itself.
func Guest(cfg Config) (*Node, error) {
	n, err := newNode(cfg)
	if err != nil {
		return nil, fmt.Errorf("cluster: %w", err)
	}
	n.drain = func() {}
	return n, nil
}

// startRemote opens the remote level. A new worker's first reads are those that gain most from it, so if
// the host has reached Redis, it waits briefly for the outcome of the first attempt.
func (n *Node) startRemote(ctx context.Context, hasReachedRedis bool) {
	untried, tried := context.WithCancel(ctx)
	n.tasks.Go(func() { n.keepRemote(ctx, tried) })
	if hasReachedRedis {
		sleep(untried, n.maxWait)
	}
}

func newNode(cfg Config) (*Node, error) {
	url, err := redisurl.Parse(cfg.URL)
	if err != nil {
		return nil, err
	}
	caches, err := openCaches(cfg.Caches)
	if err != nil {
		return nil, err
	}
	refusals, err := openRefusals(cfg.Backlog, cfg.Caches)
	if err != nil {
		return nil, err
	}
	return &Node{
		cfg: cfg, url: url, log: cfg.Log, caches: caches,
		backlog: eventlog.Open(cfg.Backlog), refusals: refusals, maxWait: maxWait,
	}, nil
}

// Drain hands the relay to a worker that is not draining, if there is one.
func (n *Node) Drain() { n.drain() }

// Close gives the host's writes so far a moment to reach Redis, and stops the node.
func (n *Node) Close() {
	if n.stop == nil {
		return
	}
	n.drain()
	head := n.backlog.Head()
	last := n.await(func(p place) bool { return n.unsent(p, head) == 0 })
	if left := n.unsent(last, head); left > 0 {
		n.log.Warn("cluster: writes have not reached Redis, and never will if this host stops", "writes", left)
	}
	n.stop()
	n.tasks.Wait()
	if err := n.leave(); err != nil {
		n.log.Warn("cluster: cannot tell the other hosts that all is sent, so they purge if this host stops", "cause", explain(err, n.url))
	}
}

// unsent counts the writes up to head, and the purges for refused ones, that Redis has not acknowledged.
func (n *Node) unsent(p place, head uint64) uint64 {
	sent, refused := p.progress(n.cfg.Backlog)
	return head - min(sent, head) + uint64(len(n.refusals.since(refused)))
}

// await returns the place once it satisfies done, Redis is known to be out of
// reach, or maxWait has run out.
func (n *Node) await(done func(place) bool) place {
	for deadline := time.Now().Add(n.maxWait); ; time.Sleep(2 * time.Millisecond) {
		p, _, _ := loadPlace(n.cfg.records()) // the next relay replaces one that cannot be read
		if done(p) || p.Error != "" || time.Now().After(deadline) {
			return p
		}
	}
}
