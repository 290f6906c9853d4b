package limit

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"unsafe"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
)

// maxName keeps a name fit for a metric's label.
const maxName = 200

// A Limiter is a set of keys, each with a rate and slots of its own. Any goroutine may use it.
type Limiter struct {
	zone  *zone.Zone
	name  string
	blank zone.LimitKey // has the limiter's part

	countRefusal func()
	log          *slog.Logger // nil: the default
	failures     logs.Throttle
}

// New returns the limiter of that name in a zone. All who give the same zone and name share its keys. With
// a worker's zone, the status verb and /metrics count its refusals.
//
// A zone of its own is best: a limiter's keys are never evicted for a cache's entries, which are for them.
func New(z *shm.Zone, name string) (*Limiter, error) {
	l := &Limiter{zone: (*zone.Zone)(z), name: name, countRefusal: func() {}}
	switch {
	case name == "" || len(name) > maxName:
		return nil, fmt.Errorf("%w: a limiter's name has 1 to %d bytes, and this one has %d", shm.ErrInvalid, maxName, len(name))
	case z == nil:
		return nil, l.invalid("the zone is nil")
	}
	sum := sha256.Sum256([]byte(name))
	copy(l.blank[zone.LimiterAt:], sum[:])
	if owner := cacheopt.OwnerOf(l.zone); owner != nil && owner.Refusals != nil {
		l.countRefusal, l.log = owner.Refusals(name), owner.Log
	}
	return l, nil
}

// An entry's key has a fixed size, so the room of one that is forgotten fits any newcomer. This is a stored format.
//
//	| client: 16 | form: 1 | the start of the SHA-256 of the limiter's name: 11 |
//
// A form of 1 to 16 is the length of a key that is stored as it is. No hash here depends on the zone, since a
// state file carries the keys to another, and none is a fast one, for which a client could find collisions.
const (
	formAt      = zone.LimiterAt - 1
	formDigest  = 17 // the start of the SHA-256 of a longer key
	formAddress = 18 // a client's address, from the middleware: see addressKey
)

// setKey needs a key that is not empty.
func (l *Limiter) setKey(k *zone.LimitKey, key string) {
	*k = l.blank
	if len(key) <= formAt {
		k[formAt] = byte(copy(k[:formAt], key))
		return
	}
	sum := sha256.Sum256(unsafe.Slice(unsafe.StringData(key), len(key)))
	copy(k[:formAt], sum[:])
	k[formAt] = formDigest
}

// No error shows a key, which may be a token.

func (l *Limiter) invalid(format string, args ...any) error {
	return fmt.Errorf("limiter %q: %w: %s", l.name, shm.ErrInvalid, fmt.Sprintf(format, args...))
}

func (l *Limiter) failed(err error) error {
	return fmt.Errorf("limiter %q: zone %q: %w", l.name, l.zone.Name(), err)
}
