package cluster

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/zone"
)

const (
	placeKey     = "place"
	placeVersion = 1
)

var (
	errPlaceFormat = errors.New("the relay's place is in an unknown format")
	errDeposed     = errors.New("another worker has taken over as relay")
)

// A place is all that a relay hands to the next. It is a stored format, read by
// older and newer binaries across a reload. A binary drops the fields that it
// does not know, so a new field must be safe at its zero value.
type place struct {
	Version int    `json:"v"`
	Host    string `json:"host"` // marks this host's messages
	Tenures uint64 `json:"term"` // counts relays
	// Former is the Host before a restart from a state file. The zones already hold its writes.
	Former string `json:"former,omitempty"`

	Lineage string            `json:"epoch"`  // empty until the host first joins
	Cursor  cursor            `json:"cursor"` // in the stream
	Caches  map[string]string `json:"caches"` // those that have had every entry up to Cursor, with their zones

	// Remote names the caches that may use their remote level, in Lineage. It is set only while a relay
	// is connected, so never between a purge and the new Lineage.
	Remote []string `json:"remote,omitempty"`

	// Local names the caches that the relay's conf keeps to this host, so that workers of an earlier conf do not purge them.
	Local []string `json:"local,omitempty"`

	// Watched says that the host beats, and has a roster of the others that do.
	Watched bool `json:"watched,omitempty"`

	BacklogZone uint64            `json:"backlog_zone,string"` // the ID of the zone that the next two refer to
	Backlog     uint64            `json:"backlog"`             // the last event that Redis has acknowledged
	Refused     map[string]uint32 `json:"refused"`             // the refusals for which it has acknowledged a purge

	Heard time.Duration `json:"heard"` // by uptime: every entry added before then has been applied
	Error string        `json:"error"`

	Sent      uint64 `json:"sent"`
	Received  uint64 `json:"received"`
	Purges    uint64 `json:"purges"`
	Malformed uint64 `json:"malformed"`
}

// progress returns Backlog and Refused, or none if they refer to another backlog.
func (p *place) progress(backlog *zone.Zone) (sent uint64, refused map[string]uint32) {
	if p.BacklogZone != backlog.ID() {
		return 0, nil
	}
	return p.Backlog, p.Refused
}

// uptime is a clock that all processes share and nobody can set.
func uptime() time.Duration { return sys.Uptime() }

func formatUptime(t time.Duration) []byte { return strconv.AppendInt(nil, int64(t), 10) }

// parseUptime takes what it cannot read for long ago.
func parseUptime(stored []byte) time.Duration {
	t, _ := strconv.ParseInt(string(stored), 10, 64)
	return time.Duration(t)
}

// loadPlace returns the place and its stored form; both are zero before the first relay.
func loadPlace(records records) (place, []byte, error) {
	raw, err := records.get(placeKey)
	if err != nil || raw == nil {
		return place{}, nil, err
	}
	var p place
	if err := json.Unmarshal(raw, &p); err != nil || p.Version != placeVersion {
		return place{}, raw, errPlaceFormat
	}
	return p, raw, nil
}

// A tenure is one relay's right to change the place. Every change is a
// compare-and-swap, so a relay that was paused past its lease cannot undo the
// work of its successor.
type tenure struct {
	records records

	mu     sync.Mutex
	place  place  // guarded by mu
	stored []byte // guarded by mu
}

// beginTenure ends every earlier tenure.
func beginTenure(records records) (*tenure, error) {
	for {
		p, stored, err := loadPlace(records)
		if errors.Is(err, errPlaceFormat) {
			p.Lineage = "unknown" // anything may have been lost, as in a failover
		} else if err != nil {
			return nil, err
		}
		if p.Host == "" {
			p.Version, p.Host = placeVersion, rand.Text()[:16]
		}
		c := &tenure{records: records, place: p, stored: stored}
		if err := c.update(func(p *place) { p.Tenures, p.Remote = p.Tenures+1, nil }); !errors.Is(err, errDeposed) {
			return c, err
		}
	}
}

func (c *tenure) get() place {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.place
}

// update stores the changed place, or changes nothing and returns an error.
func (c *tenure) update(change func(*place)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.place
	change(&p)
	raw, err := json.Marshal(&p)
	if err != nil {
		return err
	}
	swapped := true
	if c.stored == nil {
		err = c.records.put(placeKey, raw, zone.IfAbsent)
	} else {
		swapped, err = c.records.swap(placeKey, c.stored, raw)
	}
	switch {
	case errors.Is(err, zone.ErrExists), errors.Is(err, zone.ErrNotFound), err == nil && !swapped:
		return errDeposed
	case err != nil:
		return fmt.Errorf("saving the relay's place: %w", err)
	}
	c.place, c.stored = p, raw
	return nil
}
