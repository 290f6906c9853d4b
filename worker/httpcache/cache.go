package httpcache

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/internal/lifecycle"
)

// Cache is one worker's end of a cache of answers. It is safe for concurrent use.
type Cache struct {
	pages *mlcache.Cache[*httppage.Page]
	zone  *zone.Zone // of the pages
	rules rules
	marks marks
	large largeBodies
	options

	counters counters
	log      *slog.Logger
}

// An Option configures a [Cache].
type Option func(*options) error

type options struct {
	defaultTTL time.Duration
	maxSize    int
	version    uint64
}

// DefaultTTL gives a lifetime to answers that name none, if their status allows that and they set no
// cookie. Like any that is not public, such an answer is not shared with a request that has credentials.
func DefaultTTL(d time.Duration) Option {
	return func(o *options) error {
		if o.defaultTTL = d; d < 0 {
			return fmt.Errorf("%w: DefaultTTL is negative: %v", shm.ErrInvalid, d)
		}
		return nil
	}
}

// MaxSize is the largest body that is stored, in bytes: 16 MiB by default. A quarter of the zone is a limit too.
func MaxSize(bytes int) Option {
	return func(o *options) error {
		if o.maxSize = bytes; bytes <= 0 {
			return fmt.Errorf("%w: MaxSize is not positive: %d", shm.ErrInvalid, bytes)
		}
		return nil
	}
}

// Version names what makes the answers, such as a release of the app. Those that were stored under
// another version count as absent, in state files and Redis too.
func Version(name string) Option {
	return func(o *options) error {
		o.version = xxh3.HashString(name)
		return nil
	}
}

// New returns the cache that the conf's cache block of that name describes. The block then holds
// answers, and cannot be opened with [worker.Cache] too. New also works in one of the app's verbs.
func New(w *worker.Worker, cache string, opts ...Option) (*Cache, error) {
	env := (*lifecycle.Runtime)(w).Env()
	c := &Cache{options: options{maxSize: 16 << 20}, log: env.Log.With("cache", cache)}
	for _, set := range opts {
		if set == nil {
			return nil, fmt.Errorf("cache %q: %w: an option is nil", cache, shm.ErrInvalid)
		}
		if err := set(&c.options); err != nil {
			return nil, fmt.Errorf("cache %q: %w", cache, err)
		}
	}
	block, _ := env.Conf.Cache(cache) // worker.Cache reports that there is none
	c.rules = rules{block: block.Times, version: c.version}
	var err error
	if c.pages, err = worker.Cache[*httppage.Page](w, cache, cacheopt.UseRules[*httppage.Page](c.rules), cacheopt.Func(leaveToPages)); err != nil {
		return nil, err
	}
	var errMarks, errCounters error
	c.zone = (*zone.Zone)(c.pages.Zone())
	c.marks, errMarks = openMarks(c.zone, cache)
	c.counters, errCounters = newCounters(env.Board, cache)
	if err := errors.Join(errMarks, errCounters); err != nil {
		return nil, fmt.Errorf("cache %q: %w", cache, err)
	}
	if block.ErrorTTL != 0 {
		c.log.Warn("error_ttl has no effect on a response cache: give an error's answer a max-age")
	}
	return c, nil
}

// leaveToPages turns off what mlcache would do for every entry alike. Each page has its own terms, so the
// block's times are passed to the calls that they apply to.
func leaveToPages(c *cacheopt.Config) error {
	t := &c.Times
	t.ResurrectTTL, t.StaleWhileRevalidate, t.RefreshAhead, t.SoftTimeout, t.ErrorTTL = 0, 0, 0, 0, 0
	c.Counters.Misses = new(atomic.Uint64) // a look without a loader comes before each load, and is no miss of its own
	return nil
}

// Invalidate drops every answer that has one of the tags, with the strength of [mlcache.Cache.Invalidate].
func (c *Cache) Invalidate(ctx context.Context, tags ...string) error {
	return c.pages.Invalidate(ctx, tags...)
}

// Delete drops the answer for a URL, with all its variants. The URL is whole, and its path and query
// are spelt as clients send them: "https://example.com/a%20b?c=d".
func (c *Cache) Delete(ctx context.Context, url string) error {
	key, err := keyOfURL(url)
	if err != nil {
		return err
	}
	return c.delete(key)
}

func (c *Cache) delete(key string) error {
	if c.zone.CheckName(key) != nil { // one that is empty or too long was never stored
		return nil
	}
	return c.pages.Delete(context.Background(), key)
}

// Purge drops every answer.
func (c *Cache) Purge(ctx context.Context) error { return c.pages.Purge(ctx) }
