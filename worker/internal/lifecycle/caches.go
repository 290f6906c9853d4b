package lifecycle

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
)

// ErrUnknownCache means that the conf has no cache block of that name.
var ErrUnknownCache = errors.New("unknown cache")

// joinGenerations has every cache in the zones, the app's own too, write to other generations' zones.
func joinGenerations(env Env) (*l2.Generations, error) {
	own := l2.Layout{Zones: env.Zones}
	for _, c := range env.Conf.Caches {
		own.Caches = append(own.Caches, c.In(func(name string) *zone.Zone { return env.Zones[name] }))
	}
	return l2.Join(own, env.Zones[config.JobsZone])
}

// Events returns the bus for the app's own events.
func (r *Runtime) Events() *ipc.Bus {
	if err := r.useZones("Events"); err != nil {
		panic(refusal{err})
	}
	return r.bus(config.EventsZone)
}

// bus returns the worker's one bus over that zone.
func (r *Runtime) bus(zone string) *ipc.Bus {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.buses[zone] == nil {
		r.buses[zone] = ipc.New(r.face(zone))
	}
	return r.buses[zone]
}

type openCache struct {
	mu    sync.Mutex       // held while the cache is built
	cache io.Closer        // a *mlcache.Cache of some type, or nil
	conf  *cacheopt.Config // the sum of its options
}

// Cache returns the cache of the conf's block, and builds it the first time.
func Cache[V any](r *Runtime, name string, opts []mlcache.Option) (*mlcache.Cache[V], error) {
	if err := r.useZones("Cache"); err != nil {
		return nil, err
	}
	block, ok := r.env.Conf.Cache(name)
	if !ok {
		var declared []string
		for _, c := range r.env.Conf.Caches {
			declared = append(declared, c.Name)
		}
		return nil, unknown(ErrUnknownCache, name, "cache", declared)
	}
	r.mu.Lock()
	if r.caches[name] == nil {
		r.caches[name] = new(openCache)
	}
	open := r.caches[name]
	r.mu.Unlock()

	open.mu.Lock()
	defer open.mu.Unlock()
	if open.cache != nil {
		cache, ok := open.cache.(*mlcache.Cache[V])
		if !ok {
			return nil, fmt.Errorf("cache %q is already open as a %T, not a %T", name, open.cache, cache)
		}
		if len(opts) == 0 {
			return cache, nil
		}
		if err := open.conf.CheckAgain(opts); err != nil {
			return nil, fmt.Errorf("cache %q: %w", name, err)
		}
		return cache, nil
	}
	conf, err := cacheopt.New(append([]mlcache.Option{r.blockOption(block)}, opts...))
	if err != nil {
		return nil, fmt.Errorf("cache %q: %w", name, err)
	}
	cache, err := mlcache.New[V](name, r.face(block.Zone), cacheopt.Func(func(c *cacheopt.Config) error {
		*c = *conf
		return nil
	}))
	if err != nil {
		return nil, err
	}
	conf.Tags = slices.Clone(conf.Tags) // the caller may reuse its slice
	open.cache, open.conf = cache, conf
	return cache, nil
}

// blockOption is the one option that says all that the conf does about a cache.
func (r *Runtime) blockOption(block config.Cache) mlcache.Option {
	return cacheopt.Func(func(c *cacheopt.Config) (err error) {
		isOnline := block.InCluster && !r.env.Conf.IsForTest
		c.Block, c.IsInCluster = block.Block, block.InCluster
		c.MissZone, c.LockZone = r.env.Zones[block.MissZone], r.env.Zones[block.LockZone]
		c.IPC, c.Logger = r.bus(block.IPCZone), r.env.Log
		c.Counters, err = r.env.Board.Cache(block.Name, isOnline && block.Remote)
		if isOnline && block.Remote {
			c.Remote = r.cluster.Remote(block.Name, c.Counters)
		} else if isOnline {
			c.Queue = r.cluster.Queue(block.Name)
		}
		return err
	})
}

// ownCaches makes the runtime the owner of every cache in its zones, those from mlcache.New too.
func (r *Runtime) ownCaches() {
	r.owner = &cacheopt.Owner{Changed: r.env.Changed, BeginLoad: r.beginLoad, Refusals: r.refusalCounters(), Log: r.env.Log}
	if r.owner.Changed == nil {
		r.owner.Changed = changesToLog(r.env.Log)
	}
	r.owner.Own(r.env.Zones)
}

// closeCaches closes the writers before what they write to.
func (r *Runtime) closeCaches() {
	r.mu.Lock()
	caches, buses, node := maps.Clone(r.caches), maps.Clone(r.buses), r.cluster
	r.mu.Unlock()
	var err error
	for _, open := range caches {
		open.mu.Lock()
		if open.cache != nil {
			err = errors.Join(err, open.cache.Close())
		}
		open.mu.Unlock()
	}
	r.owner.Exit()
	if node != nil {
		node.Close()
	}
	for _, z := range r.env.Zones {
		cacheopt.UnmarkClusterZone(z)
	}
	for _, bus := range buses {
		err = errors.Join(err, bus.Close())
	}
	if err != nil {
		r.env.Log.Warn("closing the caches", "error", err)
	}
}
