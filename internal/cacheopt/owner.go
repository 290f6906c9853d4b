package cacheopt

import (
	"context"
	"log/slog"
	"sync"

	"github.com/prong/prong/internal/zone"
)

// An Owner is a worker, as the caches and limiters in its zones see it. They find their owner by their zone, since
// mlcache.New and limit.New are given nothing else of a worker.
type Owner struct {
	// Changed is told of each value that a caller has changed. If it is nil, the caches do not look for any.
	Changed func(Change)
	// BeginLoad has the worker's drain wait for a load in the background, until that calls ended. The load
	// must give up when the context ends, and the worker logs that.
	BeginLoad func(cache string) (until context.Context, ended func())
	// Refusals returns what counts one refusal by the limiter of that name.
	Refusals func(limiter string) (count func())
	Log      *slog.Logger

	zones  map[string]*zone.Zone
	atExit sync.Map // the keys are of the type *func()
}

// A Change says which value a caller has changed, and holds nothing of the value.
type Change struct {
	Cache, Key, Type string // the key is whole, so show it with package keytext
	NotReported      int    // the cache's changes since its last report that a limit has left out
}

var owners sync.Map // from *zone.Zone to *Owner

// OwnerOf returns nil for a zone that is no worker's.
func OwnerOf(z *zone.Zone) *Owner {
	found, _ := owners.Load(z)
	o, _ := found.(*Owner)
	return o
}

// Own makes o the owner of the caches that are opened in the zones, until Exit.
func (o *Owner) Own(zones map[string]*zone.Zone) {
	o.zones = zones
	for _, z := range zones {
		owners.Store(z, o)
	}
}

// AtExit has Exit call f, unless cancel is called first. It is for a cache that the app may never close.
func (o *Owner) AtExit(f func()) (cancel func()) {
	o.atExit.Store(&f, nil)
	return func() { o.atExit.Delete(&f) }
}

// Exit says that the worker has done all its work.
func (o *Owner) Exit() {
	for _, z := range o.zones {
		owners.CompareAndDelete(z, o)
	}
	for f := range o.atExit.Range {
		(*f.(*func()))()
	}
}
