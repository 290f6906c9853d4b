package mlcache

import (
	"cmp"
	"context"
	"log/slog"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/changes"
	"github.com/prong/prong/mlcache/internal/codec"
	"github.com/prong/prong/mlcache/internal/lru"
	"github.com/prong/prong/shm"
)

// Loader fetches a key's value, or returns [ErrNotFound]. Get and Refresh run it on their caller's
// goroutine, and ctx ends with the caller's context or when the loader returns. GetBulk runs it on
// another goroutine, and so does a load in the background, whose ctx has the caller's values but not its end.
type Loader[V any] func(ctx context.Context, key string) (V, error)

// Level says where an answer came from.
type Level int

// The levels. A caller that waited for another's load has the level that the result was stored at, L2.
const (
	Miss   Level = -1 // nowhere: nothing was cached and there was no loader, or the call failed
	L1     Level = 1  // this process
	L2     Level = 2  // the zone
	L3     Level = 3  // the loader
	Stale  Level = 4  // an expired entry: see ResurrectTTL, StaleWhileRevalidate and SoftTimeout
	Remote Level = 5  // another host's load, through Redis: see `remote on` in the conf
)

// String gives "MISS", "L1", "L2", "L3", "STALE" or "REMOTE".
func (l Level) String() string {
	switch l {
	case Miss:
		return "MISS"
	case L1:
		return "L1"
	case L2:
		return "L2"
	case L3:
		return "L3"
	case Stale:
		return "STALE"
	case Remote:
		return "REMOTE"
	}
	return "Level(" + strconv.Itoa(int(l)) + ")"
}

// Cache is one process's end of a cache of values of type V. It is safe for concurrent use.
type Cache[V any] struct {
	l1       L1Store[V]
	l2       *l2.Store
	codec    codec.Codec[V]
	rules    cacheopt.Rules[V] // if not nil, in place of the codec
	defaults settings[V]
	closed   atomic.Bool
	counters cacheopt.Counters

	name         string
	hasOwnCodec  bool
	weighs       bool // L1 is the built-in one, and is on
	bus          Bus  // nil: writes are not announced
	unsubscribe  func()
	open         context.Context // ends with Close; background loads run under it
	close        context.CancelFunc
	flights      flights[V]
	failures     *lru.Map[failure]
	inProgress   permits // one for each load in the background
	refreshTries refreshTries
	tracer       cacheopt.Tracer // nil: none
	log          *slog.Logger
	warnings     warnings
	owner        *cacheopt.Owner          // nil: the zone is no worker's
	finder       *changes.Finder[Item[V]] // nil: nobody looks for changed values

	writer         l2.Writer
	remote         remote.Store // nil: there is no remote level
	isInCluster    bool
	hasHeardOthers atomic.Bool // the bus has brought a write that was made in another zone
}

// New returns the cache of that name in z. Caches with the same name and zone share their
// entries, in whichever process; all others are separate. A name has 1 to 255 bytes.
//
// Strings and []byte are stored as they are, a type that can marshal itself in its own way, and others
// field by field, without those that have the struct tag `cbor:"-"`. New refuses a type that would not
// come back whole; see [Codec].
//
// In a zone of a worker under the conf's `cluster`, New gives an error: use worker.Cache. It does open a
// cache whose block has `cluster off;`, and one with no block that has a [Bus] of your own.
func New[V any](name string, z *shm.Zone, opts ...Option) (*Cache[V], error) {
	c := &Cache[V]{name: strings.Clone(name), failures: newFailures(), inProgress: make(permits, maxInBackground)}
	c.open, c.close = context.WithCancel(context.Background())
	conf, err := cacheopt.New(opts)
	if err == nil {
		err = c.configure(conf)
	}
	if err == nil {
		err = conf.CheckCluster(name, (*zone.Zone)(z), c.hasOwnBus())
	}
	if err == nil {
		c.l2, err = l2.Cache{Name: name, Values: (*zone.Zone)(z), Misses: conf.MissZone, Locks: conf.LockZone}.Open()
	}
	if err == nil {
		c.writer, c.isInCluster = c.newWriter(conf), conf.IsInCluster
		c.owner = cacheopt.OwnerOf((*zone.Zone)(z))
		c.findChanges()
		err = c.subscribe()
	}
	if err != nil {
		return nil, c.fail(err)
	}
	return c, nil
}

func (c *Cache[V]) configure(conf *cacheopt.Config) (err error) {
	c.bus, _ = conf.IPC.(Bus) // nil without the IPC option
	if conf.Counters == nil {
		conf.Counters = cacheopt.NewCounters()
	}
	c.counters, c.tracer, c.remote = *conf.Counters, conf.Trace, conf.Remote
	c.log = cmp.Or(conf.Logger, slog.Default()).With("cache", c.name)
	c.defaults.Settings = conf.Settings()
	c.defaults.Tags = cloneAll(conf.Tags)
	if err = c.defaults.override(nil); err != nil {
		return err
	}
	if c.l1, err = typed[L1Store[V], V]("LRU", conf.LRU); err != nil {
		return err
	}
	if c.l1 == nil {
		c.weighs = conf.LRUSize > 0 && conf.LRUBytes > 0
		c.l1 = lru.New(conf.LRUSize, conf.LRUBytes, func(it *Item[V]) int64 { return int64(it.weight) })
	}
	if conf.Rules != nil {
		c.weighs = false // such a value holds just its encoding
		c.rules, err = typed[cacheopt.Rules[V], V]("Rules", conf.Rules)
		return err
	}
	c.hasOwnCodec = conf.Codec != nil
	if c.hasOwnCodec {
		c.codec, err = typed[codec.Codec[V], V]("Codec", conf.Codec)
	} else {
		c.codec, err = codec.Default[V]()
	}
	return err
}

// Close empties L1 and cancels background loads. Later calls give [ErrClosed]. The zones and the
// bus stay open, and L2 keeps its entries.
func (c *Cache[V]) Close() error {
	c.closed.Store(true)
	c.close()
	if c.unsubscribe != nil {
		c.unsubscribe()
	}
	c.l1.Clear()
	if c.finder != nil {
		c.finder.Close()
	}
	return nil
}

func (c *Cache[V]) isClosed() bool { return c.closed.Load() }

// Zone is the zone that holds the cache's values. Its dictionary is apart from the cache's keys, so an
// app can keep data of its own beside them.
func (c *Cache[V]) Zone() *shm.Zone { return (*shm.Zone)(c.l2.Zone()) }

// Stats is what one process has counted for a cache.
type Stats struct {
	L1, L2, L3, Stale uint64 // answers by level, cached not-founds included
	Misses            uint64 // lookups with no loader that found nothing
	Loads, LoadErrors uint64 // calls of a loader, and those that failed
	Waits             uint64 // lookups that waited for another caller's load
	LockTimeouts      uint64 // waits that ran out of time
	Writes            uint64 // sets, deletes, purges and the other calls that change entries
	Remote            uint64 // answers at the level Remote
}

// Stats returns this process's counts.
func (c *Cache[V]) Stats() Stats {
	n := &c.counters
	return Stats{
		n.L1.Load(), n.L2.Load(), n.L3.Load(), n.Stale.Load(), n.Misses.Load(),
		n.Loads.Load(), n.LoadErrors.Load(), n.Waits.Load(), n.LockTimeouts.Load(), n.Writes.Load(), n.RemoteHits.Load(),
	}
}
