package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// A host that restarts from state files has missed the invalidations of the time between, and may
// owe the others some of its own. To the relay that is an outage like any other, provided that it
// finds its place and its backlog again. So the master calls Suspend after the last worker has
// exited, and Resume before the first starts.
//
// Two things differ from an outage. The host takes a new name, or two hosts that were started from
// copies of one file would each skip the other's messages as its own. And it does not serve while it
// is behind: see catchUpOrPurge.

// A Bookmark is what a host needs of the cluster's zones after a restart. It is a stored format,
// part of a state file's label.
type Bookmark struct {
	Host    string   `json:"host"`
	Lineage string   `json:"lineage"`
	Cursor  cursor   `json:"cursor"`
	Caches  []string `json:"caches"` // those that have had every entry up to Cursor

	Unsent []unsentWrite `json:"unsent,omitempty"`
	Lost   bool          `json:"lost,omitempty"` // the backlog dropped writes that were not sent
}

type unsentWrite struct {
	Cache string `json:"cache"`
	Event []byte `json:"event"`
}

const (
	// behindKey is in the relay's zone from Resume until the host has caught up or purged. It also
	// names the lock of the worker that sees to that.
	behindKey = "behind"

	// catchUpWaits is how many times maxWait a start waits for the host to catch up.
	catchUpWaits = 5
)

// Suspend reads the bookmark from cfg's zones, which no worker uses any more.
func Suspend(cfg Config) (*Bookmark, error) {
	p, _, err := loadPlace(cfg.records())
	if errors.Is(err, errPlaceFormat) { // a newer worker's
		return &Bookmark{Lost: true}, nil
	}
	if err != nil {
		return nil, err
	}
	caches, err := openCaches(cfg.Caches)
	if err != nil {
		return nil, err
	}
	b := &Bookmark{Host: cmp.Or(p.Host, p.Former), Lineage: p.Lineage, Cursor: p.Cursor}
	for _, c := range cfg.Caches {
		if p.Caches[c.Name] == caches[c.Name].zones {
			b.Caches = append(b.Caches, c.Name)
		}
	}
	return b, b.readBacklog(cfg, &p)
}

// readBacklog records all that the relay had yet to send.
func (b *Bookmark) readBacklog(cfg Config, p *place) error {
	backlog := eventlog.Open(cfg.Backlog)
	sent, settled := p.progress(cfg.Backlog)
	b.Lost = p.BacklogZone != 0 && p.BacklogZone != cfg.Backlog.ID()
	for n := sent + 1; n <= backlog.Head(); n++ {
		cache, event, err := backlog.Read(n)
		if errors.Is(err, eventlog.ErrGone) {
			b.Lost = true
			continue
		}
		if err != nil {
			return err
		}
		b.Unsent = append(b.Unsent, unsentWrite{cache, event})
	}
	refusals, err := openRefusals(cfg.Backlog, cfg.Caches)
	if err != nil {
		return err
	}
	for cache := range refusals.since(settled) {
		b.Unsent = append(b.Unsent, unsentWrite{cache, l2.Event{Purge: true}.Append(nil)})
	}
	return nil
}

// Resume prepares cfg's zones, which are new, for a host whose caches have been restored. b is nil if
// they were saved without a cluster; the host then joins as a new one does, with a purge.
func Resume(cfg Config, b *Bookmark) error {
	if err := cfg.records().put(behindKey, nil, zone.Always); err != nil || b == nil {
		return err
	}
	caches, err := openCaches(cfg.Caches)
	if err != nil {
		return err
	}
	// With no Host, the first relay makes one up.
	p := place{
		Version: placeVersion, Former: b.Host, Lineage: b.Lineage, Cursor: b.Cursor,
		Caches: map[string]string{}, BacklogZone: cfg.Backlog.ID(),
	}
	for _, name := range b.Caches {
		if c, ok := caches[name]; ok {
			p.Caches[name] = c.zones
		}
	}
	if b.Lost {
		p.BacklogZone = ^p.BacklogZone // a relay that finds its backlog replaced tells the others to purge
	}
	backlog := eventlog.Open(cfg.Backlog)
	for _, w := range b.Unsent {
		if err := backlog.Append(w.Cache, w.Event); err != nil {
			return err
		}
	}
	raw, err := json.Marshal(&p)
	if err != nil {
		return err
	}
	return cfg.records().put(placeKey, raw, zone.Always)
}

// catchUpOrPurge returns once the caches hold nothing that was invalidated while the host was down.
// One worker waits for the relay, or purges if Redis is out of reach or the way is too long. The
// others wait for that worker, and one of them takes over if it dies.
func (n *Node) catchUpOrPurge() error {
	if behind, err := n.cfg.records().get(behindKey); err != nil || behind == nil {
		return err
	}
	lock, err := n.cfg.records().lock(context.Background(), behindKey, 0)
	if err != nil {
		return err
	}
	defer lock.Unlock() //nolint:errcheck // it has no lease to lose
	if behind, err := n.cfg.records().get(behindKey); err != nil || behind == nil {
		return err
	}
	began, hasCaughtUp := time.Now(), func(p place) bool { return p.Heard != 0 }
	var p place
	for range catchUpWaits {
		p = n.await(hasCaughtUp) // returns at once if the host has caught up, or Redis is out of reach
	}
	if !hasCaughtUp(p) {
		if err := n.caches.purge(); err != nil {
			return err
		}
		cause := cmp.Or(p.Error, fmt.Sprintf("still behind after %v", time.Since(began).Round(time.Second)))
		n.log.Warn("cluster: purged the restored caches, as this host cannot learn what was invalidated while it was down", "cause", cause)
	}
	return n.cfg.records().remove(behindKey)
}
