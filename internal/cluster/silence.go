package cluster

import (
	"context"
	"fmt"
	"maps"
	"strconv"
	"time"
)

// A host that is cut off and then stopped or killed takes its backlog with it, and cannot say so. The
// others have to notice that it has gone silent, and purge. All of this goes through the stream, as
// fields of a join or a reset, so it needs no other key or right in Redis.
//
//	join  alive 30s   a beat: "watch me". A relay adds four in each MaxStale
//	join  left 1      "I have sent everything; stop watching me"
//	join  silent H    a claim: "H is overdue, and I will see to it"
//	reset silent H    the purge for H, after which nobody watches H until it beats again
//
// The purge is an entry so that it also voids the copies in Redis, and reaches the hosts that never
// watched H. The claim is there because all hosts find H overdue at about the same time. Whoever reads
// another's claim gives H a little longer, so only the first claimant still finds H overdue when it reads
// its own. If that one fails before it has added the reset, H becomes overdue again.
//
// A host that never beats is never watched. Time is judged by the place's Heard, so a host that is
// itself behind or cut off takes nobody for silent.

const (
	// claimTime is how long the others leave a silent host to its claimant.
	claimTime = 5 * time.Second

	// rejoinTime is how long a host that is back from an outage waits for those that may have shared it.
	rejoinTime = 3 * maxRetry

	// maxLookBack is more batches than the default history has. A stream that is busier than that has
	// hosts at work, which have been watching.
	maxLookBack = 256

	// maxSilence keeps any due time from overflowing.
	maxSilence = 365 * 24 * time.Hour
)

// watches reports whether the host beats, and watches those that do.
func (c *Config) watches() bool { return c.MaxStale > 0 && len(c.Caches) > 0 }

// greet begins a session. A host whose new conf has no beats takes its leave.
func (r *relay) greet(ctx context.Context, sc *streamConn) error {
	if r.cfg.watches() {
		return r.beat(ctx, sc)
	}
	r.roster.forgetAll()
	if !r.tenure.get().Watched {
		return nil
	}
	_, err := sc.add(ctx, message{op: opJoin, hasLeft: true, from: r.host})
	return err
}

// beat also ends the host's own blocking read, which a server may be slow to do: see serverTick.
func (r *relay) beat(ctx context.Context, sc *streamConn) error {
	_, err := sc.add(ctx, message{op: opJoin, alive: r.cfg.MaxStale, from: r.host})
	return err
}

func (r *relay) keepBeating(ctx context.Context, sc *streamConn) error {
	if !r.cfg.watches() {
		<-ctx.Done()
		return ctx.Err()
	}
	return repeat(ctx, r.cfg.MaxStale/4, func(ctx context.Context) error { return r.beat(ctx, sc) })
}

// leave tells the others that the host has sent everything, if so it has and no other worker is its relay.
// A worker cannot tell a stop from a reload, and need not: any later relay begins with a beat.
func (n *Node) leave() error {
	if !n.cfg.watches() {
		return nil
	}
	lock, err := n.cfg.records().tryLock(lockKey, lease)
	if err != nil {
		return nil //nolint:nilerr // the lock's holder comes here in its turn
	}
	defer lock.Unlock() //nolint:errcheck // a lock that was lost needs no release
	p, _, err := loadPlace(n.cfg.records())
	if err != nil || p.Lineage == "" || p.Error != "" {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), n.maxWait)
	defer cancel()
	sc, err := connect(ctx, &n.cfg, n.url)
	if err != nil {
		return err
	}
	defer sc.close()
	if sc.serverID != "" && sc.lineage != p.Lineage {
		return errNewLineage // what was sent may be lost
	}
	if n.unsent(p, n.backlog.Head()) == 0 {
		_, err = sc.add(ctx, message{op: opJoin, hasLeft: true, from: p.Host})
	}
	return err
}

// enroll updates the roster for a message that was added at that time.
func (r *relay) enroll(m message, at time.Duration) {
	switch {
	case !r.cfg.watches():
	case m.op == opReset:
		r.roster.forget(m.silent...)
	case m.op != opJoin || m.from == "" || r.isOwn(m):
	case m.hasLeft:
		r.roster.forget(m.from)
	case m.alive > 0:
		r.roster.expect(m.from, at+min(max(m.alive, r.cfg.MaxStale), maxSilence))
	default:
		r.roster.postpone(m.silent, at+claimTime)
	}
}

// claimSilent adds a claim for the hosts that are overdue. The relay has applied all that was in the stream.
func (r *relay) claimSilent(ctx context.Context, sc *streamConn) error {
	heard := r.tenure.get().Heard
	if heard < r.nextClaim {
		return nil
	}
	r.nextClaim = heard + r.cfg.block()/2
	silent := r.roster.overdue(heard)
	if len(silent) == 0 {
		return nil
	}
	_, err := sc.add(ctx, message{op: opJoin, silent: silent, from: r.host})
	return err
}

// purgeForSilent follows the reading of this host's own claim.
func (r *relay) purgeForSilent(ctx context.Context, sc *streamConn, t *tally) error {
	silent := r.roster.overdue(r.tenure.get().Heard)
	if len(silent) == 0 {
		return nil
	}
	if _, err := sc.add(ctx, message{op: opReset, silent: silent, from: r.host}); err != nil {
		return err
	}
	if err := r.caches.purge(); err != nil {
		return err
	}
	r.log.Warn("cluster: purged all caches, as a host has gone silent and may have had writes to send", "hosts", fmt.Sprintf("%.200q", silent))
	r.roster.forget(silent...)
	t.purges++
	return nil
}

// lookBack learns of the hosts that beat before the cursor. One may have been cut off already, and all
// that watched it may have stopped since. The copies in Redis outlast every host, so if it finds no host
// that has been watching, a host with a remote level reads the whole stream.
func (r *relay) lookBack(ctx context.Context, sc *streamConn) error {
	recently := max(addedAt(r.tenure.get().Cursor.ID)-2*min(r.cfg.MaxStale, maxSilence), 0)
	err := r.enrollSince(ctx, sc, strconv.FormatInt(recently.Milliseconds(), 10))
	if err != nil || len(r.roster.due) > 0 || len(r.cfg.Remote) == 0 {
		return err
	}
	return r.enrollSince(ctx, sc, "-")
}

// enrollSince updates the roster for the entries up to the cursor, or for none if they are too many.
func (r *relay) enrollSince(ctx context.Context, sc *streamConn, from string) error {
	to, now, known := r.tenure.get().Cursor.ID, uptime(), maps.Clone(r.roster.due)
	for range maxLookBack {
		entries, err := sc.between(ctx, from, to)
		if err != nil {
			return err
		}
		for _, e := range entries {
			if m, err := parseMessage(e.fields); err == nil {
				r.enroll(m, now-(addedAt(to)-addedAt(e.id)))
			}
		}
		if len(entries) < batchSize {
			return nil
		}
		from = "(" + entries[len(entries)-1].id
	}
	r.roster.forgetAll() // the hosts found so far may have left since
	for host, due := range known {
		r.roster.expect(host, due)
	}
	return nil
}

// addedAt is the time of an entry by the server's clock.
func addedAt(id string) time.Duration { return time.Duration(parseID(id)[0]) * time.Millisecond }
