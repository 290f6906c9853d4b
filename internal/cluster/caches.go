package cluster

import (
	"errors"
	"fmt"
	"maps"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// A cache is what a host's workers share of one. Changing it reaches every L1 on the host and
// overtakes loads in flight, but publishes nothing, so nothing echoes back to Redis.
type cache struct {
	store *l2.Store
	zones string // tells it from a cache of the same name on other zones
}

type caches map[string]cache

func openCaches(list []Cache) (caches, error) {
	all := caches{}
	for _, c := range list {
		store, err := c.Open()
		if err != nil {
			return nil, fmt.Errorf("cache %q: %w", c.Name, err)
		}
		zones := fmt.Sprint(store.Zone().ID())
		if c.Misses != nil {
			zones += fmt.Sprint(" ", c.Misses.ID())
		}
		all[c.Name] = cache{store: store, zones: zones}
	}
	return all, nil
}

// zones describes the caches for the place.
func (cs caches) zones() map[string]string {
	zones := make(map[string]string, len(cs))
	for name, c := range cs {
		zones[name] = c.zones
	}
	return zones
}

// without returns the caches that zones does not describe.
func (cs caches) without(zones map[string]string) caches {
	rest := maps.Clone(cs)
	maps.DeleteFunc(rest, func(name string, c cache) bool { return zones[name] == c.zones })
	return rest
}

func (cs caches) purge() error {
	var errs []error
	for _, c := range cs {
		errs = append(errs, c.purge())
	}
	return errors.Join(errs...)
}

func (c cache) purge() error { return c.store.Purge() }

// apply acts on a delete or a purge. Where that fails, it purges: a bad tag must lose nothing, and one
// key that cannot be deleted must not hold up the entries behind it.
func (c cache) apply(m message) error {
	var err error
	switch {
	case m.op == opPurge && len(m.tags) == 0:
		return c.purge()
	case m.op == opPurge:
		err = c.store.Invalidate(m.tags...)
	case m.expire:
		err = c.store.Expire(m.key)
	default:
		err = c.store.Delete(m.key)
	}
	switch {
	case err == nil:
		return nil
	case m.op == opDelete && errors.Is(err, zone.ErrInvalid):
		return fmt.Errorf("%w: the cache cannot hold a key of %d bytes", errMalformed, len(m.key))
	}
	return c.purge()
}
