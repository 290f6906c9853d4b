package changes

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/mlcache/internal/lru"
)

const (
	// The latest item of so many keys is kept, up to so many bytes.
	maxLatest, maxLatestBytes = 100, 64 << 20

	// A read always checks a value that costs no more than smallCost. Larger ones draw on an allowance
	// that is a few hundredths of a processor. One that a read passes over is still checked when it leaves.
	smallCost          = 16 << 10
	allowancePerSecond = 128 << 20

	// A watch keeps its value for one collection longer than the item. Go would take those values for live data,
	// and collect ever more rarely. So a finder starts a collection itself, after this many bytes of values.
	collectEvery = 128 << 20
	watchSize    = 256 // with its place in the table

	// A cache makes at most maxReports in each reportPeriod.
	maxReports   = 10
	reportPeriod = 10 * time.Second
)

// A Finder looks for changes to the values of one cache, whose items are of the type I.
//
// An item has no room for a watch, so the finder has a table of them, which does not keep an item alive.
// A value is checked when its key is read, when its item leaves L1 or is collected, and at Close. Some
// items are never in L1, such as stale ones. So the finder itself keeps each recent key's latest item,
// for the next read to find, and so that it is not collected while its caller is still at work.
type Finder[I any] struct {
	owner           *cacheopt.Owner
	cache, typeName string
	cancelAtExit    func()
	watches         sync.Map // from weak.Pointer[I] to *watch
	latest          *lru.Map[watched[I]]
	watchedBytes    atomic.Int64 // of all values so far

	mu                  sync.Mutex // guards the rest, and is held during a report, so that none follows Close
	closed              bool
	paidUntil           time.Time // when the allowance will have made up for the checks so far
	periodEnds          time.Time
	reports, unreported int
}

type watched[I any] struct {
	item *I
	*watch
}

// watch is one value's memory, and its sum from before any caller had it.
type watch struct {
	key   string
	spans Spans
	sum   uint64
	cost  int64       // of a check
	size  int64       // about the memory that the watch keeps
	ended atomic.Bool // it has been reported, or may change
}

// NewFinder returns a finder that reports to the owner, until it is closed or the owner exits.
func NewFinder[I any](owner *cacheopt.Owner, cache, typeName string) *Finder[I] {
	f := &Finder[I]{owner: owner, cache: cache, typeName: typeName}
	f.latest = lru.New(maxLatest, maxLatestBytes, func(w watched[I]) int64 { return min(w.size, maxLatestBytes) })
	f.cancelAtExit = owner.AtExit(f.end)
	return f
}

// Watch begins to watch the spans of an item's value, which no caller has yet, and which holds about size bytes.
func (f *Finder[I]) Watch(item *I, key string, spans Spans, size int64) {
	w := &watch{key: key, spans: spans, sum: spans.sum(), cost: spans.cost()}
	w.size = max(size, w.cost) + int64(len(key)) + watchSize
	if total := f.watchedBytes.Add(w.size); total/collectEvery != (total-w.size)/collectEvery {
		runtime.GC()
	}
	f.attach(item, w)
}

// Share says that clone has the value of item.
func (f *Finder[I]) Share(item, clone *I) {
	if w := f.watchOf(item); w != nil {
		f.attach(clone, w)
	}
}

// Allow lets the item's value be changed.
func (f *Finder[I]) Allow(item *I) {
	if w := f.watchOf(item); w != nil {
		w.ended.Store(true)
	}
}

func (f *Finder[I]) attach(item *I, w *watch) {
	id := weak.Make(item)
	f.watches.Store(id, w)
	f.latest.Set(w.key, watched[I]{item, w})
	// A cleanup that could reach the finder would keep its latest items, and so itself, for ever.
	finder := weak.Make(f)
	runtime.AddCleanup(item, func(id weak.Pointer[I]) {
		if f := finder.Value(); f != nil {
			w, _ := f.watches.Load(id)
			f.check(w.(*watch))
			f.watches.Delete(id) // second, so that Close cannot miss it
		}
	}, id)
}

func (f *Finder[I]) watchOf(item *I) *watch {
	found, _ := f.watches.Load(weak.Make(item))
	w, _ := found.(*watch)
	return w
}

// Read is for each read of a key. inL1 may be nil.
func (f *Finder[I]) Read(key string, inL1 *I) {
	latest, _ := f.latest.Get(key)
	if latest.watch != nil && f.affords(latest.watch) {
		f.check(latest.watch)
	}
	if w := f.watchOf(inL1); w != nil && w != latest.watch && f.affords(w) {
		f.check(w)
	}
}

// Left is for an item that leaves L1.
func (f *Finder[I]) Left(item *I) {
	if w := f.watchOf(item); w != nil {
		f.check(w)
	}
}

// Close checks every value for the last time.
func (f *Finder[I]) Close() {
	f.cancelAtExit()
	f.end()
}

func (f *Finder[I]) end() {
	for _, w := range f.watches.Range {
		f.check(w.(*watch))
	}
	f.latest.Clear()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
}

// affords reports whether a read may check a value now. The allowance may be a second in debt.
func (f *Finder[I]) affords(w *watch) bool {
	if w.cost <= smallCost || w.ended.Load() {
		return true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	debt := max(f.paidUntil.Sub(now), 0)
	if debt > time.Second {
		return false
	}
	f.paidUntil = now.Add(debt + time.Duration(float64(w.cost)/allowancePerSecond*float64(time.Second)))
	return true
}

// check reports a value once at most.
func (f *Finder[I]) check(w *watch) {
	if w.ended.Load() || w.spans.sum() == w.sum {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed || w.ended.Swap(true) {
		return
	}
	if now := time.Now(); now.After(f.periodEnds) {
		f.periodEnds, f.reports = now.Add(reportPeriod), 0
	}
	if f.reports == maxReports {
		f.unreported++
		return
	}
	f.owner.Changed(cacheopt.Change{Cache: f.cache, Key: w.key, Type: f.typeName, NotReported: f.unreported})
	f.reports, f.unreported = f.reports+1, 0
}
