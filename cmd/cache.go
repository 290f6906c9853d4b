package cmd

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/spf13/cobra"

	"github.com/prong/prong/cmd/internal/display"
	"github.com/prong/prong/cmd/internal/page"
	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/zone"
)

func (c *cli) cacheCommand() *cobra.Command {
	return c.verbGroup(&cobra.Command{
		Use:   "cache",
		Short: "Look at and drop the running server's cache entries",
		Long: `Look at and drop the running server's cache entries.

delete, expire, invalidate and purge act as the app's own calls do: once they
return, they hold for every worker on this host, and with a cluster the other
hosts are told.`,
	}, (*sharedMemory).cacheNames, c.cacheKeys(), c.cachePeek(), c.cacheDelete(), c.cacheExpire(), c.cacheInvalidate(), c.cachePurge())
}

func (c *cli) cacheKeys() *cobra.Command {
	var filter keyFilter
	return filter.addFlags(&cobra.Command{
		Use:     "keys CACHE",
		Short:   "List the keys that a cache has in L2, one a line, in no order",
		Example: c.examples("cache keys users", "cache keys users --prefix eu/ --limit 20"),
		Args:    argCount(1, 1),
		RunE: c.withCache(func(cmd *cobra.Command, cache *liveCache, _ []string) error {
			return filter.print(cmd, cache.store.Keys())
		}),
	})
}

func (c *cli) cachePeek() *cobra.Command {
	var raw bool
	verb := &cobra.Command{
		Use:   "peek CACHE KEY",
		Short: "Show what L2 holds for a key, without loading it",
		Long: `Show what L2 holds for a key, expired or not, without loading it. A value that
is stored as CBOR is shown in CBOR's diagnostic notation, which reads like JSON.
An absent key is an error.`,
		Example: c.examples("cache peek users 42", "cache peek pages /index --raw > index.html"),
		Args:    argCount(2, 2),
		RunE: c.withCache(func(cmd *cobra.Command, cache *liveCache, keys []string) error {
			key, advice, err := cache.keyOf(keys[0])
			if err != nil {
				return err
			}
			record, err := cache.store.Peek(key)
			head := ""
			if p, ok := page.Decode(&record); ok { // the stock binary's, whose body is what its user knows as the value
				record.Value, record.Raw = p.Body, true
			} else if p, ok := httppage.Decode(&record); ok {
				record.Value, record.Raw, head = p.Body, true, describeHead(p)
			}
			switch {
			case errors.Is(err, zone.ErrNotFound):
				return fmt.Errorf("cache %q has no key %q in L2%s", cache.Name, key, advice)
			case err != nil:
				return err
			case raw && record.NotFound:
				return fmt.Errorf("cache %q holds a miss for key %q, which has no value", cache.Name, key)
			case raw:
				return display.Value(cmd.OutOrStdout(), record.Value)
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), head+describeRecord(record, cache.store.Now()))
			return err
		}),
	}
	verb.Flags().BoolVar(&raw, "raw", false, "print only the stored bytes")
	return takesKeys(verb, 1)
}

// describeHead shows what a response cache keeps of an answer beside its body.
func describeHead(p *httppage.Page) string {
	text := fmt.Sprintf("status   %d\n", p.Status)
	for _, f := range p.Header {
		text += "header   " + logs.Printable(f.Name+": "+f.Value) + "\n"
	}
	return text
}

func describeRecord(r l2.Record, now int64) string {
	freshness, expires := "fresh", "never"
	if r.Resurrected {
		freshness = "stale, kept after a failed load"
	}
	if left := time.Duration(r.Deadline - now); r.Deadline != 0 && left > 0 {
		expires = "in " + left.Round(time.Millisecond).String()
	} else if r.Deadline != 0 {
		freshness, expires = "expired", (-left).Round(time.Millisecond).String()+" ago"
	}
	text := fmt.Sprintf("state    %s\nexpires  %s\n", freshness, expires)
	for _, tag := range r.Tags.Names() {
		text += "tag      " + display.Key(tag) + "\n"
	}
	if r.NotFound {
		return text + "value    none: a cached miss\n"
	}
	value := fmt.Sprintf("%q", r.Value)
	if !r.Raw {
		// What the app's own codec wrote is not CBOR, and stays quoted.
		if notation, err := cbor.Diagnose(r.Value); err == nil {
			value = logs.Printable(notation)
		}
	}
	return text + fmt.Sprintf("bytes    %d\nvalue    %s\n", len(r.Value), value)
}

func (c *cli) cacheDelete() *cobra.Command {
	return takesKeys(&cobra.Command{
		Use:   "delete CACHE KEY...",
		Short: "Drop keys from L2 and every worker's L1",
		Long: `Drop keys from L2 and every worker's L1. A key that L2 lacks is named but is
no error, and is still dropped wherever else it may be.`,
		Example: c.examples("cache delete users 42", `cache delete users -q '"two\nlines"'`),
		Args:    argCount(2, -1),
		RunE:    c.writeKeys(l2.Event{}),
	}, -1)
}

func (c *cli) cacheExpire() *cobra.Command {
	return takesKeys(&cobra.Command{
		Use:   "expire CACHE KEY...",
		Short: "Make keys stale, as if their time had just run out",
		Long: `Make keys stale, as if their time had just run out. Unlike after delete, the
cache may still serve them where its options allow a stale value.`,
		Example: c.examples("cache expire users 42"),
		Args:    argCount(2, -1),
		RunE:    c.writeKeys(l2.Event{Expire: true}),
	}, -1)
}

// writeKeys returns the body of a verb that makes one kind of write to each of its keys.
func (c *cli) writeKeys(kind l2.Event) func(*cobra.Command, []string) error {
	return c.withCache(func(cmd *cobra.Command, cache *liveCache, keys []string) error {
		for _, text := range keys {
			key, advice, err := cache.keyOf(text)
			if err != nil {
				return err
			}
			if _, err := cache.store.Peek(key); errors.Is(err, zone.ErrNotFound) {
				fmt.Fprintf(cmd.ErrOrStderr(), "cache %q had no key %q in L2%s\n", cache.Name, key, advice)
			}
			kind.Key = key
			if err := cache.write(kind); err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *cli) cacheInvalidate() *cobra.Command {
	return takesKeys(&cobra.Command{
		Use:     "invalidate CACHE TAG...",
		Short:   "Drop every entry that has one of the tags",
		Example: c.examples("cache invalidate users team/7"),
		Args:    argCount(2, -1),
		RunE: c.withCache(func(_ *cobra.Command, cache *liveCache, tags []string) error {
			events, err := l2.TagEvents(tags)
			for _, event := range events {
				err = errors.Join(err, cache.write(event))
			}
			return err
		}),
	}, -1)
}

func (c *cli) cachePurge() *cobra.Command {
	return &cobra.Command{
		Use:     "purge CACHE",
		Short:   "Drop all of one cache's entries",
		Example: c.examples("cache purge users"),
		Args:    argCount(1, 1),
		RunE: c.withCache(func(_ *cobra.Command, cache *liveCache, _ []string) error {
			return cache.write(l2.Event{Purge: true})
		}),
	}
}

// A liveCache is a cache of the running server, without its type.
type liveCache struct {
	control.Cache
	memory *sharedMemory
	store  *l2.Store

	holdsPages func() (bool, error) // it is a response cache, or has been one
}

// keyOf returns the key that an argument means, and advice to give if that key is absent. A response cache
// knows each URL by one spelling, and its user may type any.
func (c *liveCache) keyOf(text string) (key, advice string, _ error) {
	if _, err := c.store.Peek(text); err == nil {
		return text, "", nil
	}
	if holdsPages, err := c.holdsPages(); !holdsPages {
		return text, "", err
	}
	if key = httppage.KeyOfURL(text); key == "" {
		return text, `: a page's key is a whole URL, such as "https://example.com/a%20b?c=d"`, nil
	}
	return key, "", nil
}

// withCache runs verb on the cache that the first argument names, with the rest.
func (c *cli) withCache(verb func(*cobra.Command, *liveCache, []string) error) func(*cobra.Command, []string) error {
	return c.withShared(func(cmd *cobra.Command, m *sharedMemory, args []string) (err error) {
		i := slices.Index(m.cacheNames(), args[0])
		if i < 0 {
			return unknownName("cache", args[0], m.cacheNames())
		}
		cache := &liveCache{Cache: m.Caches[i], memory: m}
		var zones [3]*zone.Zone
		for i, name := range []string{cache.Zone, cache.MissZone, cache.LockZone} {
			if name == "" {
				continue
			}
			if zones[i], err = m.zone(name); err != nil {
				return err
			}
		}
		if cache.store, err = (l2.Cache{Name: cache.Name, Values: zones[0], Misses: zones[1], Locks: zones[2]}).Open(); err != nil {
			return err
		}
		cache.holdsPages = sync.OnceValues(func() (bool, error) {
			spaces, err := zones[0].Spaces()
			return slices.Contains(slices.Collect(maps.Values(spaces)), httppage.MarksSpace(cache.Name)), err
		})
		return verb(cmd, cache, args[1:])
	})
}

// write takes the way of the cache's own writes.
func (c *liveCache) write(event l2.Event) error {
	events, err := c.memory.zone(c.IPCZone)
	if err != nil {
		return err
	}
	w := l2.Writer{Store: c.store, Bus: eventlog.Open(events)}
	if c.memory.Cluster != "" && !c.Local {
		backlog, err := c.memory.zone(config.BacklogZone)
		if err != nil {
			return err
		}
		// That order is right with and without `remote on`, which a reload may be changing.
		w.Queue, w.QueuesFirst = func(e l2.Event) error { return cluster.Record(backlog, c.Name, e) }, true
	}
	c.memory.changed, c.memory.changedCache = true, true
	if err := w.Make(func() error { return c.store.Apply(event) }, event); err != nil {
		return err
	}
	return w.Announce(event)
}
