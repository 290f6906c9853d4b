package cluster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/l2"
)

const (
	// batchBytes keeps a batch of long keys within the time allowed for a round trip.
	batchBytes = 256 << 10

	// refusalsEvery is how often an idle relay looks for refusals, which wake nobody.
	refusalsEvery = 500 * time.Millisecond
)

// awaitWrites returns when there may be something to send.
func (r *relay) awaitWrites(ctx context.Context) error {
	wait, cancel := context.WithTimeout(ctx, refusalsEvery)
	defer cancel()
	err := r.backlog.Wait(wait, r.tenure.get().Backlog)
	if wait.Err() == nil {
		return err
	}
	return ctx.Err()
}

// send moves one batch, if there is one, from the backlog to the stream.
func (r *relay) send(ctx context.Context, sc *streamConn) error {
	p := r.tenure.get()
	sent, settled := p.progress(r.cfg.Backlog)
	head, refused := r.backlog.Head(), r.refusals.since(settled)
	batch, err := r.nextBatch(sent, head)
	upTo := sent + uint64(len(batch))
	var loss string
	switch {
	case p.BacklogZone != r.cfg.Backlog.ID():
		loss = "was replaced"
	case errors.Is(err, eventlog.ErrGone):
		loss = "overflowed"
	case err != nil:
		return err
	}
	for cache := range refused {
		batch = append(batch, message{op: opPurge, cache: cache, from: r.host})
	}
	if loss != "" {
		// The reset is added after every write up to head, so it stands for them all.
		batch, upTo = []message{{op: opReset, from: r.host}}, head
	}
	if len(batch) == 0 {
		return nil
	}
	if _, err := sc.add(ctx, batch...); err != nil {
		return err
	}
	if loss != "" {
		r.log.Warn("cluster: the backlog " + loss + "; told the other hosts to purge all caches")
	}
	counts := map[string]uint32{}
	maps.Copy(counts, settled)
	maps.Copy(counts, refused)
	return r.tenure.update(func(p *place) {
		p.BacklogZone, p.Backlog, p.Refused = r.cfg.Backlog.ID(), upTo, counts
		p.Sent += uint64(len(batch))
	})
}

// nextBatch returns a message for each of the first events after sent.
func (r *relay) nextBatch(sent, head uint64) ([]message, error) {
	batch := make([]message, 0, min(head-sent, batchSize))
	for n, size := sent+1, 0; n <= head && len(batch) < batchSize && size < batchBytes; n++ {
		cache, payload, err := r.backlog.Read(n)
		if err != nil {
			return nil, err
		}
		// A purge is right for any event, even one that a newer binary wrote.
		m := message{op: opPurge, cache: cache}
		e, err := l2.ParseEvent(payload)
		if err == nil {
			m = toMessage(cache, e)
		}
		m.from = r.host
		// A worker of an earlier conf queues a write after making it, and so does a writer without its
		// pending lock. Between the two, the old value may have been fetched back from the remote level.
		if (err != nil || e.Zone != l2.QueuedFirst) && slices.Contains(r.cfg.Remote, cache) {
			if err := r.caches[cache].apply(m); err != nil && !errors.Is(err, errMalformed) {
				return nil, err
			}
		}
		batch, size = append(batch, m), size+len(payload)
	}
	return batch, nil
}
