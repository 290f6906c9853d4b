package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// receive applies one batch from the stream, waiting up to block for it.
func (r *relay) receive(ctx context.Context, sc *streamConn, block time.Duration) error {
	if r.mustLookBack && r.cfg.watches() {
		if err := r.lookBack(ctx, sc); err != nil {
			return err
		}
	}
	r.mustLookBack = false
	asked := uptime()
	entries, err := sc.read(ctx, r.tenure.get().Cursor, block)
	if errors.Is(err, errCursorGone) {
		r.roster.forgetAll() // the lost entries may say that they have left
		return r.startOver(ctx, sc, opJoin, "the stream was trimmed or deleted past this host's place")
	}
	if err != nil {
		return err
	}
	var t tally
	for _, e := range entries {
		if err := r.apply(ctx, sc, e, &t); errors.Is(err, errMalformed) {
			t.malformed++
			if r.entryLines.allow() {
				r.log.Warn("cluster: skipped an entry", "id", e.id, "cause", err)
			}
		} else if err != nil {
			return err
		}
	}
	if err := r.roster.save(); err != nil {
		return err
	}
	err = r.tenure.update(func(p *place) {
		// The reply may have lain in a buffer for any length of time, so what it
		// proves is counted from the question.
		switch {
		case len(entries) == 0:
			p.Heard = max(p.Heard, min(asked+block, uptime()))
		case len(entries) < batchSize:
			p.Heard = max(p.Heard, asked)
		}
		if len(entries) > 0 {
			p.Cursor = entries[len(entries)-1].cursor()
		}
		p.Received += t.received
		p.Purges += t.purges
		p.Malformed += t.malformed
	})
	if err != nil || len(entries) == batchSize {
		return err
	}
	return r.claimSilent(ctx, sc)
}

type tally struct{ received, purges, malformed uint64 }

func (r *relay) apply(ctx context.Context, sc *streamConn, e entry, t *tally) error {
	m, err := parseMessage(e.fields)
	if err != nil {
		return err
	}
	r.enroll(m, uptime())
	if m.op == opJoin && m.from == r.host && len(m.silent) > 0 {
		return r.purgeForSilent(ctx, sc, t)
	}
	if m.op == opJoin || r.isOwn(m) {
		return nil
	}
	switch c, known := r.caches[m.cache]; {
	case m.op == opReset:
		err = r.caches.purge()
		if err == nil && r.entryLines.allow() {
			r.log.Warn("cluster: purged all caches, as told to", "id", e.id, "from", fmt.Sprintf("%.64s", m.from))
		}
		t.purges++
	case !known:
		// No fault: hosts differ in their caches during a deploy.
		r.log.Debug("cluster: skipped an entry for an unknown cache", "id", e.id, "cache", fmt.Sprintf("%.64s", m.cache))
		return nil
	default:
		err = c.apply(m)
	}
	if err == nil {
		t.received++
	}
	return err
}

func (r *relay) isOwn(m message) bool {
	return m.from != "" && (m.from == r.host || m.from == r.former)
}

// A throttle keeps whoever writes to the stream from flooding the log.
type throttle struct {
	since time.Time
	lines int
}

func (t *throttle) allow() bool {
	if now := time.Now(); now.Sub(t.since) >= 10*time.Second {
		t.since, t.lines = now, 0
	}
	t.lines++
	return t.lines <= 20
}
