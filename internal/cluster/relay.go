package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"
)

const (
	minRetry = 50 * time.Millisecond
	maxRetry = time.Second

	verifyEvery = time.Second
	remindEvery = time.Minute // of an outage that goes on
)

// A relay is a worker for as long as it is the one on its host that sends to the stream and applies it.
type relay struct {
	*Node
	tenure       *tenure
	host, former string // as in the place

	retry      time.Duration
	reminded   time.Time
	entryLines throttle // log lines caused by entries

	// Only the goroutine that receives uses these.
	roster       *roster
	mustLookBack bool
	nextClaim    time.Duration // by uptime
}

// relay takes over the place and keeps the host connected to Redis, until ctx ends
// or another worker takes over.
func (n *Node) relay(ctx context.Context) error {
	r, err := n.takeOver()
	if err != nil {
		return err
	}
	for {
		err := r.session(ctx)
		if ctx.Err() != nil || errors.Is(err, errDeposed) {
			return err
		}
		if err := r.reportOutage(err); err != nil {
			return err
		}
		sleep(ctx, r.retry/2+rand.N(r.retry/2))
		r.retry = min(2*r.retry, maxRetry)
	}
}

// takeOver begins a tenure. Caches that the last relay did not have, because a
// reload has added them or changed their zones, are purged: they have been in
// use while it passed over their invalidations.
func (n *Node) takeOver() (*relay, error) {
	tenure, err := beginTenure(n.cfg.records())
	if err != nil {
		return nil, err
	}
	p := tenure.get()
	if p.Lineage != "" {
		if err := n.caches.without(p.Caches).purge(); err != nil {
			return nil, err
		}
	}
	err = tenure.update(func(p *place) {
		p.Caches, p.Local = n.caches.zones(), n.cfg.Local
		p.BacklogZone = cmp.Or(p.BacklogZone, n.cfg.Backlog.ID())
	})
	if err != nil {
		return nil, err
	}
	roster, err := loadRoster(n.cfg.records())
	if err != nil {
		return nil, err
	}
	return &relay{Node: n, tenure: tenure, host: p.Host, former: p.Former, retry: minRetry, roster: roster, mustLookBack: !p.Watched}, nil
}

// session relays over one streamConn, until that fails.
func (r *relay) session(ctx context.Context) error {
	sc, err := connect(ctx, &r.cfg, r.url)
	if err != nil {
		return err
	}
	defer sc.close()

	if r.tenure.get().Error != "" {
		r.nextClaim = uptime() + rejoinTime
	}
	if err := r.adoptLineage(ctx, sc); err != nil {
		return err
	}
	// A server that lets us in may still refuse to write or to read. Try both
	// before saying that all is well.
	if err := r.send(ctx, sc); err != nil {
		return err
	}
	if err := r.greet(ctx, sc); err != nil {
		return err
	}
	if err := r.receive(ctx, sc, 0); err != nil {
		return err
	}
	if err := r.tenure.update(func(p *place) { p.Error, p.Remote, p.Watched = "", r.cfg.Remote, r.cfg.watches() }); err != nil {
		return err
	}
	r.retry = minRetry
	r.log.Info("cluster: connected", "name", r.cfg.Name, "url", r.url.String(), "relay", os.Getpid())
	if sc.serverID == "" {
		r.log.Warn("cluster: the server's INFO has neither master_replid nor run_id, so every new connection counts as its restart and purges all hosts")
	}

	return together(ctx,
		func(ctx context.Context) error { return r.keepSending(ctx, sc) },
		func(ctx context.Context) error { return r.keepReceiving(ctx, sc) },
		func(ctx context.Context) error { return r.keepBeating(ctx, sc) },
		func(ctx context.Context) error {
			context.AfterFunc(ctx, func() { sc.end(nil) }) // ends a blocking read
			return repeat(ctx, verifyEvery, sc.verify)
		})
}

func (r *relay) keepSending(ctx context.Context, sc *streamConn) error {
	for {
		if err := r.awaitWrites(ctx); err != nil {
			return err
		}
		if err := r.send(ctx, sc); err != nil {
			return err
		}
	}
}

func (r *relay) keepReceiving(ctx context.Context, sc *streamConn) error {
	for {
		if err := r.receive(ctx, sc, r.cfg.block()); err != nil {
			return err
		}
	}
}

// adoptLineage makes the connection's lineage the host's.
func (r *relay) adoptLineage(ctx context.Context, sc *streamConn) error {
	switch p := r.tenure.get(); {
	case p.Lineage == sc.lineage:
		return nil
	case p.Lineage != "":
		return r.startOver(ctx, sc, opReset, "Redis has restarted or failed over, or the cluster directive has changed")
	case p.Error != "":
		return r.startOver(ctx, sc, opJoin, "this host has been serving without Redis since it started")
	default:
		return r.startOver(ctx, sc, opJoin, "")
	}
}

// startOver moves the cursor to a new entry and purges, which makes up for all
// that came before that entry. An empty cause is the ordinary first start.
func (r *relay) startOver(ctx context.Context, sc *streamConn, op, cause string) error {
	at, err := sc.add(ctx, message{op: op, from: r.host})
	if err != nil {
		return err
	}
	if err := r.caches.purge(); err != nil {
		return err
	}
	r.mustLookBack = true
	if cause != "" {
		r.log.Warn("cluster: purged all caches, as invalidations may have been lost", "cause", cause)
	}
	return r.tenure.update(func(p *place) {
		p.Lineage, p.Cursor = sc.lineage, at
		if cause != "" {
			p.Purges++
		}
	})
}

func (r *relay) reportOutage(err error) error {
	cause := fmt.Sprintf("%.500s", explain(err, r.url))
	if cause != r.tenure.get().Error || time.Since(r.reminded) >= remindEvery {
		r.reminded = time.Now()
		r.log.Error("cluster: cut off from Redis; still serving", "url", r.url.String(), "cause", cause)
	}
	return r.tenure.update(func(p *place) { p.Error, p.Remote = cause, nil })
}
