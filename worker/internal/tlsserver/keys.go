package tlsserver

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/zone"
)

// These are crypto/tls's own.
const (
	keyRotation = 24 * time.Hour
	keyLifetime = 7 * 24 * time.Hour
)

// A ring is the host's ticket keys, as the zone stores them under a pinned key that ends in "tickets1". Its first
// byte is their number. Each key follows, the newest first: when it was made, in little-endian milliseconds
// of Unix time (8 bytes), and its 32 random bytes. The rest is zeroes, so that each ring overwrites the last.
type ring [1 + mostKeys*keyLen]byte

const (
	mostKeys = int(keyLifetime / keyRotation)
	keyLen   = 8 + 32
)

var ringRecord = zone.DeclareWord("tickets1")

func (r *ring) len() int { return min(int(r[0]), mostKeys) }

func (r *ring) entry(i int) []byte { return r[1+i*keyLen:][:keyLen] }

func (r *ring) key(i int) []byte { return r.entry(i)[8:] }

func (r *ring) made(i int) time.Time {
	return time.UnixMilli(int64(binary.LittleEndian.Uint64(r.entry(i))))
}

func (r *ring) age(i int, now time.Time) time.Duration { return now.Sub(r.made(i)) }

func (r *ring) add(made time.Time, key []byte) {
	binary.LittleEndian.PutUint64(r.entry(r.len()), uint64(made.UnixMilli()))
	copy(r.key(r.len()), key)
	r[0]++
}

func (r *ring) needsKey(now time.Time) bool { return r.len() == 0 || r.age(0, now) >= keyRotation }

// setBack returns how far the clock has gone back since the newest key was made, or 0 if that is too little to matter.
func (r *ring) setBack(now time.Time) time.Duration {
	if r.len() == 0 || r.age(0, now) > -keyRotation {
		return 0
	}
	return r.made(0).Sub(now)
}

func (r *ring) isCurrent(now time.Time) bool {
	return !r.needsKey(now) && r.setBack(now) == 0 && r.age(r.len()-1, now) < keyLifetime
}

// at returns the ring as it should be now. The keys' dates go back with the clock, since a key that was
// made while the clock was a year ahead would otherwise be used for that year.
func (r *ring) at(now time.Time) *ring {
	next := new(ring)
	if r.needsKey(now) {
		next.add(now, nil)
		rand.Read(next.key(0))
	}
	for i := range r.len() {
		if made := r.made(i).Add(-r.setBack(now)); now.Sub(made) < keyLifetime && next.len() < mostKeys {
			next.add(made, r.key(i))
		}
	}
	return next
}

// hostKeys follows the ring in the zone. Each handshake compares it with the copy here, which takes no lock, and
// the first to find it out of date replaces it, by compare and swap. A key is thus in the zone before it is used,
// and whoever is shown a ticket has its key, whatever the clocks say.
type hostKeys struct {
	zone    *zone.Zone
	key     zone.Key
	changed func(*ring) // is told of each ring before current returns it

	mu   sync.Mutex // held to change last
	last atomic.Pointer[ring]
}

// zonePatience is how long a handshake waits for a paused process that holds the zone.
const zonePatience = 250 * time.Millisecond

// current returns the keys to use now. With an error, they are keys that other workers may lack.
func (h *hostKeys) current(now time.Time) (*ring, error) {
	last := h.last.Load()
	if stored, err := h.read(zone.NoWait); err == nil && stored == *last && last.isCurrent(now) {
		return last, nil
	}
	defer zone.SetPatience(zone.SetPatience(zone.Patience{Until: h.zone.Deadline(zonePatience)}))
	h.mu.Lock()
	defer h.mu.Unlock()
	next, err := h.rotate(now)
	if last = h.last.Load(); err != nil {
		next = last.at(now)
	}
	if *next != *last {
		h.changed(next)
		h.last.Store(next)
	}
	return next, err
}

func (h *hostKeys) read(mode zone.Mode) (stored ring, err error) {
	var info zone.Info
	value, err := h.zone.Get(stored[:0], &h.key, mode, &info)
	if err == nil && len(value) != len(stored) {
		err = zone.ErrCorrupt
	}
	copy(stored[:], value) // in case Get has needed more room
	return stored, err
}

// rotate returns the zone's ring, which it first brings up to date.
func (h *hostKeys) rotate(now time.Time) (*ring, error) {
	for {
		stored, err := h.read(0)
		switch {
		case errors.Is(err, zone.ErrNotFound):
			if err = h.zone.Put(h.key, &zone.Put{Value: new(ring).at(now)[:], If: zone.IfAbsent}); errors.Is(err, zone.ErrExists) {
				err = nil
			}
		case err != nil:
		case stored.isCurrent(now):
			return &stored, nil
		default:
			_, err = h.zone.CompareAndSwap(h.key, stored[:], &zone.Put{Value: stored.at(now)[:]})
		}
		if err != nil {
			return nil, err
		}
	}
}
