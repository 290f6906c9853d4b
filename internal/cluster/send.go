package cluster

import (
	"context"
	"errors"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/l2"
)

// batchBytes keeps a batch of long keys within the time allowed for a round trip.
const batchBytes = 256 << 10

// send moves one batch, if there is one, from the backlog to the stream.
func (r *relay) send(ctx context.Context, l *link) error {
	sent, head := r.claim.get().Backlog, r.backlog.Head()
	if sent == head {
		return nil
	}
	batch, err := r.nextBatch(sent, head)
	upTo := sent + uint64(len(batch))
	lost := errors.Is(err, eventlog.ErrGone)
	if lost {
		// The reset is added after every write up to head, so it stands for them all.
		batch, upTo = []message{{op: opReset, from: r.host}}, head
	} else if err != nil {
		return err
	}
	if _, err := l.add(ctx, batch...); err != nil {
		return err
	}
	if lost {
		r.log.Warn("cluster: the backlog overflowed; told the other hosts to purge all caches")
	}
	return r.claim.update(func(p *place) {
		p.Backlog = upTo
		p.Sent += uint64(len(batch))
	})
}

// nextBatch returns a message for each of the first events after sent.
func (r *relay) nextBatch(sent, head uint64) ([]message, error) {
	if sent > head { // the backlog's zone was replaced
		return nil, eventlog.ErrGone
	}
	batch := make([]message, 0, min(head-sent, batchSize))
	for n, size := sent+1, 0; n <= head && len(batch) < batchSize && size < batchBytes; n++ {
		cache, payload, err := r.backlog.Read(n)
		if err != nil {
			return nil, err
		}
		// A purge is right for any event, even one that a newer binary wrote.
		m := message{op: opPurge, cache: cache, from: r.host}
		if e, err := l2.ParseEvent(payload); err == nil && !e.Purge {
			m.op, m.key = opDelete, e.Key
		}
		batch, size = append(batch, m), size+len(payload)
	}
	return batch, nil
}
