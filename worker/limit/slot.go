package limit

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/zone"
)

// ErrFull means that all of a key's slots are held.
var ErrFull = errors.New("every slot is held")

// A Slot is one of the things that a key has in progress. It is held until Release, or until its process
// ends or closes the zone. A process that is only paused keeps its slots.
type Slot struct {
	zone     *zone.Zone
	key      zone.LimitKey
	released atomic.Bool
}

// Acquire takes one of a key's slots, or gives [ErrFull] at once if max or more are held. max may differ from
// call to call, and one below 1 gives [shm.ErrInvalid]. A key's slots have nothing to do with its rate.
func (l *Limiter) Acquire(key string, max int) (*Slot, error) {
	switch {
	case key == "":
		return nil, l.invalid("the key is empty")
	case max < 1:
		return nil, l.invalid("max is %d, but must be above 0", max)
	}
	var k zone.LimitKey
	l.setKey(&k, key)
	return l.acquire(&k, max)
}

func (l *Limiter) acquire(k *zone.LimitKey, most int) (*Slot, error) {
	switch taken, err := l.zone.TakeSlot(k, most); {
	case err != nil:
		return nil, l.failed(err)
	case !taken:
		l.countRefusal()
		return nil, ErrFull
	}
	return &Slot{zone: l.zone, key: *k}, nil
}

// retryEvery is how often a release is tried again while a paused process is in its way.
const retryEvery = 25 * time.Millisecond

// Release frees the slot. Any goroutine may call it, and further calls do nothing, as do those on nil.
func (s *Slot) Release() {
	if s == nil || s.zone == nil || s.released.Swap(true) || !s.isBusy() {
		return
	}
	go func() { // or the slot would be held for the rest of this process's life
		for s.isBusy() {
			time.Sleep(retryEvery)
		}
	}()
}

// isBusy tries to return the slot. After any other error, the slot has gone with the zone's handle or with its shard.
func (s *Slot) isBusy() bool { return errors.Is(s.zone.ReturnSlot(&s.key), zone.ErrBusy) }
