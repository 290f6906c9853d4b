package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/prong/prong/internal/zone"
)

// records is the dictionary of the relay's zone, in which a host's workers keep what they know of the
// cluster. No record expires.
type records struct{ *zone.Zone }

func (c Config) records() records { return records{c.Relay} }

// get returns nil for a record that is absent.
func (r records) get(name string) ([]byte, error) {
	value, err := r.Get([]byte{}, new(r.Key(zone.Dict, name)), 0, new(zone.Info))
	if errors.Is(err, zone.ErrNotFound) {
		return nil, nil
	}
	return value, err
}

func (r records) put(name string, value []byte, when zone.Condition) error {
	return r.Put(r.Key(zone.Dict, name), &zone.Put{Value: value, If: when})
}

func (r records) swap(name string, old, value []byte) (bool, error) {
	return r.CompareAndSwap(r.Key(zone.Dict, name), old, &zone.Put{Value: value})
}

func (r records) lock(ctx context.Context, name string, lease time.Duration) (zone.Lease, error) {
	return r.Lock(ctx, r.Key(zone.Locks, name), lease)
}

func (r records) tryLock(name string, lease time.Duration) (zone.Lease, error) {
	held, _, err := r.TryLock(r.Key(zone.Locks, name), lease)
	return held, err
}

func (r records) remove(name string) error { return r.Delete(r.Key(zone.Dict, name)) }
