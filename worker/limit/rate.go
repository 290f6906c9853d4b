package limit

import (
	"cmp"
	"time"

	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/internal/zone/gcra"
)

// A Rate is N calls in each Per. A key that has rested may make a burst of calls at once, and earns
// one more in each Per/N.
type Rate struct {
	N     int
	Per   time.Duration
	Burst int // how many may come at once; 0 means N
}

// A Verdict is the answer to one call of Allow or AllowN.
type Verdict struct {
	Allowed    bool
	Remaining  int           // how many more would be allowed at once
	RetryAfter time.Duration // after a refusal: how long until the same call would be allowed
}

// Allow counts one call against a key, unless that would exceed the rate. A refusal uses up nothing. It
// allocates nothing, and keeps none of the key's memory. A key may have any length but 0.
//
// The rate may differ from call to call. All that is kept of a key is the time at which it will have
// recovered, and a new rate does not change that time. So two limits on one client need two keys or two limiters.
//
// A rate that makes no sense gives [shm.ErrInvalid]. With any error the verdict is zero, and so does not allow.
func (l *Limiter) Allow(key string, r Rate) (Verdict, error) { return l.AllowN(key, r, 1) }

// AllowN is Allow for n calls, which are allowed all or none. With an n of 0 it always allows, and only tells
// what remains. An n below 0 gives [shm.ErrInvalid], and so does one above the burst, for which no wait would do.
func (l *Limiter) AllowN(key string, r Rate, n int) (Verdict, error) {
	if key == "" {
		return Verdict{}, l.invalid("the key is empty")
	}
	var k zone.LimitKey
	var c gcra.Charge
	l.setKey(&k, key)
	if err := l.setCharge(&c, r, n); err != nil {
		return Verdict{}, err
	}
	return l.spend(&k, &c)
}

func (l *Limiter) setCharge(c *gcra.Charge, r Rate, n int) error {
	switch burst := cmp.Or(r.Burst, r.N); {
	case r.N <= 0 || r.Per <= 0 || r.Burst < 0:
		return l.invalid("the rate is %+v, but N and Per must be above 0, and Burst not below", r)
	case n < 0 || n > burst:
		return l.invalid("n is %d, but must be from 0 to the burst, which is %d", n, burst)
	case !c.Set(n, r.N, r.Per, burst):
		return l.invalid("the burst of the rate %+v would take over %d years to recover", r, gcra.MaxYears)
	}
	return nil
}

func (l *Limiter) spend(k *zone.LimitKey, c *gcra.Charge) (Verdict, error) {
	debt, fits, err := l.zone.Spend(k, c)
	if err != nil {
		return Verdict{}, l.failed(err)
	}
	v := Verdict{Allowed: fits, Remaining: c.Remaining(debt)}
	if !fits {
		v.RetryAfter = c.Wait(debt)
		l.countRefusal()
	}
	return v, nil
}
