package l2

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/zone"
)

// Layout is where one generation of workers keeps its caches.
type Layout struct {
	Zones  map[string]*zone.Zone
	Caches []Cache // those that its conf declares
}

// Generations is what a process knows of the other generations that are alive, so that its stores can
// find their twins: see twins.go.
//
// The master sends that knowledge, since only it can pass a zone's file. But it waits for no answer, or
// a paused worker would hold up a reload. Before it starts a generation that has other zones, it writes
// that generation's number into a word that all share. A writer that finds the word ahead of what it has
// been told waits for the message, which is on its way.
type Generations struct {
	own       Layout
	announced *zone.Word // nil in a process that is told only once
	known     atomic.Pointer[others]
}

// others is one message of the master's.
type others struct {
	announced uint64
	layouts   []Layout
	release   func()
	replaced  chan struct{}
	inUse     sync.RWMutex // read-locked by whoever uses the layouts' zones, and locked for good to release them
}

// joined has the Generations of each zone handle that has one. An app may open a cache with nothing
// but such a handle.
var joined sync.Map

// Join makes the stores that are opened in own's zones from now on write to their twins. common is the
// zone that every generation has, or nil in a process that the master does not keep up to date.
func Join(own Layout, common *zone.Zone) (_ *Generations, err error) {
	g := &Generations{own: own}
	if common != nil {
		if g.announced, err = common.WordOf(zone.Dict, generationWord); err != nil {
			return nil, err
		}
	}
	g.known.Store(&others{release: func() {}, replaced: make(chan struct{})})
	for _, z := range own.Zones {
		joined.Store(z, g)
	}
	return g, nil
}

func generationsOf(z *zone.Zone) *Generations {
	found, _ := joined.Load(z)
	g, _ := found.(*Generations)
	return g
}

// AnnounceGeneration holds up every write to a cache until its process has been told of that generation.
func AnnounceGeneration(common *zone.Zone, number uint64) error {
	word, err := common.WordOf(zone.Dict, generationWord)
	if err == nil {
		_, err = word.Update(func(uint64) uint64 { return number })
	}
	return err
}

// Tell replaces what the process knows of the others, as of the generation that was announced last.
// release is called once a later call has replaced these layouts and nobody uses them any more.
func (g *Generations) Tell(announced uint64, layouts []Layout, release func()) {
	old := g.known.Swap(&others{announced: announced, layouts: layouts, release: release, replaced: make(chan struct{})})
	close(old.replaced)
	go func() {
		old.inUse.Lock()
		old.release()
	}()
}

// isAlone reports whether every generation has this one's zones. g may be nil.
func (g *Generations) isAlone() bool {
	if g == nil {
		return true
	}
	known := g.known.Load()
	return len(known.layouts) == 0 && g.isComplete(known)
}

// IsOutdated reports whether a generation has been announced that the process has not been told of.
func (g *Generations) IsOutdated() bool { return !g.isComplete(g.known.Load()) }

// isComplete reports whether no generation has been announced since o was sent.
func (g *Generations) isComplete(o *others) bool {
	return g.announced == nil || g.announced.Load() <= o.announced
}

// tellingWait is as long as a zone waits for a paused process.
const tellingWait = 5 * time.Second

var errNotTold = fmt.Errorf("%w: the master has yet to pass on the zones of a reload", zone.ErrBusy)

// use returns the others, whose zones stay open until done is called.
func (g *Generations) use(now int64) (_ *others, done func(), _ error) {
	for {
		known := g.known.Load()
		if g.isComplete(known) && known.inUse.TryRLock() { // which fails only once they have been replaced
			return known, known.inUse.RUnlock, nil
		}
		left, ended := zone.CurrentPatience().Left(now)
		select {
		case <-known.replaced:
		case <-ended:
		case <-time.After(min(left, tellingWait)):
		}
		if g.known.Load() == known {
			return nil, nil, errNotTold
		}
	}
}

// counterpart says where another generation keeps the cache that c is in this one. A cache that both
// confs declare is known by its name, and any other by the names of its zones.
func (g *Generations) counterpart(c Cache, other Layout) Cache {
	ours, isOurs := declaredAs(c.Name, g.own.Caches)
	if theirs, isTheirs := declaredAs(c.Name, other.Caches); isOurs && isTheirs && ours.Values == c.Values {
		return theirs
	}
	namesake := func(z *zone.Zone) *zone.Zone {
		for name, own := range g.own.Zones {
			if own == z && other.Zones[name] != nil {
				return other.Zones[name]
			}
		}
		return z
	}
	return Cache{Name: c.Name, Values: namesake(c.Values), Misses: namesake(c.Misses), Locks: namesake(c.Locks)}
}

func declaredAs(name string, declared []Cache) (Cache, bool) {
	for _, c := range declared {
		if c.Name == name {
			return c, true
		}
	}
	return Cache{}, false
}
