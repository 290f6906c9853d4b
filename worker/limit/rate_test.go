package limit_test

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker/limit"
)

const (
	kib, mib  = 1 << 10, 1 << 20
	day, year = 24 * time.Hour, 365 * day
)

var fiveADay = limit.Rate{N: 5, Per: day}

// A rig is a zone whose clock moves only when told to.
type rig struct {
	zonetest.Clock
	t    testing.TB
	zone *shm.Zone
}

func newRig(t testing.TB, size int64, opts ...shm.Option) *rig {
	r := &rig{t: t, zone: zonetest.New(t, size, opts...)}
	r.Drive(r.zone)
	return r
}

func open(t testing.TB, z *shm.Zone, name string) *limit.Limiter {
	t.Helper()
	l, err := limit.New(z, name)
	must.OK(t, err)
	return l
}

// process returns the limiter "api" as another process would have it, and that one's handle.
func (r *rig) process() (*limit.Limiter, *shm.Zone) {
	z := zonetest.Attach(r.t, r.zone)
	r.Drive(z)
	return open(r.t, z, "api"), z
}

func allowN(t testing.TB, l *limit.Limiter, key string, r limit.Rate, n int) limit.Verdict {
	v, err := l.AllowN(key, r, n)
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
	return v
}

// model is GCRA as a textbook has it, in exact fractions.
type model map[string]*big.Rat

func (m model) allowN(key string, r limit.Rate, n int, at int64) (v limit.Verdict) {
	times := func(n int) *big.Rat {
		return new(big.Rat).Mul(big.NewRat(int64(r.Per), int64(r.N)), big.NewRat(int64(n), 1))
	}
	floor := func(x *big.Rat) int64 { return new(big.Int).Div(x.Num(), x.Denom()).Int64() }
	now := big.NewRat(at, 1)
	recovered, latest := now, new(big.Rat).Add(now, times(cmp.Or(r.Burst, r.N)))
	if m[key] != nil && m[key].Cmp(now) > 0 {
		recovered = m[key]
	}
	next := new(big.Rat).Add(recovered, times(n))
	if v.Allowed = n == 0 || next.Cmp(latest) <= 0; v.Allowed {
		m[key], recovered = next, next
	} else {
		v.RetryAfter = time.Duration(-floor(new(big.Rat).Sub(latest, next)))
	}
	if left := new(big.Rat).Sub(latest, recovered); left.Sign() > 0 {
		v.Remaining = int(floor(left.Quo(left, times(1))))
	}
	return v
}

func TestVerdictsAreThoseOfAPlainModel(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 27))
		upTo := func(most float64) int64 { return int64(math.Pow(most, random.Float64())) } // of every magnitude
		r, m := newRig(t, 64*kib), model{}
		first, _ := r.process()
		second, _ := r.process()
		// Each key has a rate of its own, but for one, whose rate changes. That one's intervals are
		// exact in binary, since two rates that are not may part from the model by a nanosecond.
		rates := map[string]limit.Rate{}
		for _, key := range []string{"a", "b", strings.Repeat("long", 50)} {
			rate := limit.Rate{N: int(upTo(2e9)), Per: time.Duration(upTo(float64(year)))}
			rate.Burst = random.IntN(2) * int(upTo(float64(min(20*rate.N, 2e9))))
			rates[key] = rate
		}
		for step := range 600 {
			key := []string{"a", "b", strings.Repeat("long", 50), "changing"}[random.IntN(4)]
			rate, isFixed := rates[key]
			if !isFixed {
				rate = limit.Rate{N: 1 << random.IntN(30), Per: time.Duration(upTo(float64(time.Hour))), Burst: random.IntN(9)}
			}
			n := []int{0, 1, 1, int(upTo(float64(cmp.Or(rate.Burst, rate.N))))}[random.IntN(4)]
			got, want := allowN(t, []*limit.Limiter{first, second}[step%2], key, rate, n), m.allowN(key, rate, n, r.Now())
			if got != want {
				t.Fatalf("seed %d, step %d, %d calls at %+v: got %+v, want %+v", seed, step, n, rate, got, want)
			}
			if random.IntN(8) == 0 {
				r.Advance(min([]time.Duration{want.RetryAfter, max(want.RetryAfter-1, 0), time.Duration(upTo(1e12))}[random.IntN(3)], year))
			}
		}
	}
}

func TestNoRateOverflowsOrRoundsToNothing(t *testing.T) {
	for _, rate := range []limit.Rate{
		{N: 3, Per: year}, {N: 1, Per: 100 * year}, {N: 7, Per: year, Burst: 1500}, {N: 7_000_000_000, Per: time.Second},
		{N: math.MaxInt, Per: time.Nanosecond}, {N: math.MaxInt, Per: year}, {N: 3, Per: 1, Burst: math.MaxInt},
	} {
		r := newRig(t, 64*kib)
		l, burst := open(t, r.zone, "api"), cmp.Or(rate.Burst, rate.N)
		must.Equal(t, allowN(t, l, "k", rate, burst-1), limit.Verdict{Allowed: true, Remaining: 1})
		must.Equal(t, allowN(t, l, "k", rate, 1), limit.Verdict{Allowed: true})
		must.Equal(t, allowN(t, l, "k", rate, 1), limit.Verdict{RetryAfter: (rate.Per-1)/time.Duration(rate.N) + 1})
		r.Advance(rate.Per)
		must.Equal(t, allowN(t, l, "k", rate, 0).Remaining, min(rate.N, burst))
	}
}

func TestGoroutinesOfSeveralHandlesGetTheBurstBetweenThem(t *testing.T) {
	z, rate := zonetest.New(t, mib), limit.Rate{N: 1, Per: day, Burst: 5000}
	var allowed, remaining atomic.Int64
	var wg sync.WaitGroup
	for range 8 {
		l := open(t, zonetest.Attach(t, z), "api")
		wg.Go(func() {
			for range 2000 {
				if v, _ := l.Allow("k", rate); v.Allowed {
					allowed.Add(1)
					remaining.Add(int64(v.Remaining))
				}
			}
		})
	}
	wg.Wait()
	must.Equal(t, [2]int64{allowed.Load(), remaining.Load()}, [2]int64{5000, 4999 * 5000 / 2})
}

func TestBadInputIsAnErrorThatNamesItsCauseAndNoKey(t *testing.T) {
	z := zonetest.New(t, 64*kib)
	l := open(t, z, "api")
	const key = "secret"
	for phrase, errs := range map[string][]error{
		"N and Per must be above 0": {
			must.Err(l.Allow(key, limit.Rate{})), must.Err(l.Allow(key, limit.Rate{N: -1, Per: day})), must.Err(l.Allow(key, limit.Rate{N: 1})),
			must.Err(l.Allow(key, limit.Rate{N: 1, Per: -day})), must.Err(l.Allow(key, limit.Rate{N: 1, Per: day, Burst: -1})),
			must.Err(l.Middleware(limit.Rule{Rate: limit.Rate{N: 1}}, nil)), must.Err(l.Handler(limit.Rule{Rate: limit.Rate{Per: day}, Max: 1}, nil)),
		},
		"over 250 years": {
			must.Err(l.Allow(key, limit.Rate{N: 1, Per: year, Burst: 251})), must.Err(l.Allow(key, limit.Rate{N: 1, Per: 4, Burst: 1 << 62})),
		},
		"from 0 to the burst, which is 5": {must.Err(l.AllowN(key, fiveADay, 6)), must.Err(l.AllowN(key, fiveADay, -1))},
		"the key is empty":                {must.Err(l.Allow("", fiveADay)), must.Err(l.Acquire("", 1))},
		"must be above 0":                 {must.Err(l.Acquire(key, 0)), must.Err(l.Acquire(key, -1))},
		"neither a Rate nor a Max":        {must.Err(l.Middleware(limit.Rule{}, nil))},
		"Max is -1":                       {must.Err(l.Handler(limit.Rule{Max: -1}, nil))},
		"the zone is nil":                 {must.Err(limit.New(nil, "api"))},
		"1 to 200 bytes":                  {must.Err(limit.New(z, "")), must.Err(limit.New(z, strings.Repeat("n", 201)))},
	} {
		for _, err := range errs {
			must.Is(t, err, shm.ErrInvalid, phrase)
			must.Equal(t, strings.Contains(err.Error(), key), false)
		}
	}
	must.Equal(t, allowN(t, l, key, fiveADay, 0).Remaining, 5)

	closed := zonetest.Attach(t, z)
	l = open(t, closed, "api")
	must.OK(t, closed.Close())
	v, err := l.Allow(key, fiveADay)
	must.Is(t, err, shm.ErrClosed, `limiter "api": zone "test"`)
	must.Equal(t, v, limit.Verdict{})
	must.Is(t, must.Err(l.Acquire(key, 1)), shm.ErrClosed)
}

func TestKeysAndLimitersAreApartFromEachOtherAndFromTheDictionary(t *testing.T) {
	z, long := zonetest.New(t, shm.MinSize), strings.Repeat("k", mib)
	for _, name := range []string{"a", "b"} {
		for _, key := range []string{"k", "k\x00", long[:16], long[:17], long, long + "k"} {
			must.Equal(t, allowN(t, open(t, z, name), key, fiveADay, 5).Allowed, true)
			must.Equal(t, allowN(t, open(t, z, name), key, fiveADay, 1).Allowed, false)
		}
	}
	for key, err := range z.Keys() {
		t.Errorf("the dictionary has %q: %v", key, err)
	}
}

func TestAllowAllocatesNothing(t *testing.T) {
	l, keys, i := open(t, zonetest.New(t, 64*kib), "api"), make([]string, 5000), 0
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	token := strings.Repeat("t", 200)
	must.Equal(t, testing.AllocsPerRun(len(keys)-1, func() {
		allowN(t, l, keys[i], fiveADay, 1) // a newcomer, soon to a full zone
		allowN(t, l, keys[i], fiveADay, 1)
		allowN(t, l, token, fiveADay, 1) // soon refused
		i++
	}), 0)
}

func BenchmarkAllow(b *testing.B) {
	for _, c := range []struct {
		name, format string
		keys         int
		rate         limit.Rate
	}{
		{"allowed", "key:%012d", 1000, limit.Rate{N: 1000, Per: time.Second, Burst: 1e9}},
		{"uneven rate", "key:%012d", 1000, limit.Rate{N: 777, Per: time.Second, Burst: 1e9}},
		{"refused", "key:%012d", 1000, fiveADay},
		{"long key", "key:%060d", 1000, fiveADay},
		{"flood", "key:%012d", 1_000_000, fiveADay},
	} {
		b.Run(c.name, func(b *testing.B) {
			l, keys, i := open(b, zonetest.New(b, 8*mib), "api"), make([]string, c.keys), 0
			for i := range keys {
				keys[i] = fmt.Sprintf(c.format, i)
			}
			b.ReportAllocs()
			for b.Loop() {
				if _, err := l.Allow(keys[i], c.rate); err != nil {
					b.Fatal(err)
				}
				if i++; i == len(keys) {
					i = 0
				}
			}
		})
	}
}
