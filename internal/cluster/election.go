package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/prong/prong/internal/zone"
)

const (
	lockKey = "relay"

	// lease is how long a paused relay holds up its host. A dead one's lock is free at once.
	lease = 2 * time.Second

	// A draining worker relays only when nobody else has for standIn, as when the
	// whole host is stopping, and offers the lock again after each standInTurn.
	standIn     = 100 * time.Millisecond
	standInTurn = 3 * time.Second
)

// campaign relays whenever this worker holds the lock, until ctx ends. It gives
// way to the other workers once serving ends.
func (n *Node) campaign(ctx, serving context.Context) {
	for serving.Err() == nil {
		lock, err := n.cfg.records().lock(serving, lockKey, lease)
		if err == nil {
			err = n.relayWhileLocked(serving, lock)
		}
		if serving.Err() == nil {
			n.log.Warn("cluster: not relaying", "cause", err)
			sleep(serving, lease/4)
		}
	}
	for sleep(ctx, standIn) {
		if lock, err := n.cfg.records().tryLock(lockKey, lease); err == nil {
			turn, cancel := context.WithTimeout(ctx, standInTurn)
			err := n.relayWhileLocked(turn, lock)
			if turn.Err() == nil {
				n.log.Warn("cluster: not relaying", "cause", err)
			}
			cancel()
		}
	}
}

// relayWhileLocked relays until ctx ends or the lock is lost, and releases the lock.
func (n *Node) relayWhileLocked(ctx context.Context, lock zone.Lease) error {
	defer lock.Unlock() //nolint:errcheck // a lock that was lost needs no release
	return together(ctx, n.relay, n.keepIndexing, func(ctx context.Context) error {
		for sleep(ctx, lease/4) {
			if err := lock.Extend(lease); errors.Is(err, zone.ErrLockLost) {
				return errDeposed
			} else if err != nil {
				return err
			}
		}
		return ctx.Err()
	})
}
