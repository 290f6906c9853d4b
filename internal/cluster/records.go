package cluster

import (
	"errors"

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

func (r records) remove(name string) error { return r.Delete(r.Key(zone.Dict, name)) }
