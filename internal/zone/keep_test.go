package zone

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone/statefile"
)

func keepingAt(t testing.TB, size int64, now *int64) *Zone {
	z := zoneAt(t, size, now)
	z.SetEvicts(false)
	return z
}

// fillUp writes until many writes in a row are refused.
func fillUp(t testing.TB, write func(i int) error) {
	for i, inARow := 0, 0; inARow < 200; i++ {
		inARow++
		if err := write(i); err == nil {
			inARow = 0
		} else {
			must.Is(t, err, ErrNoMemory)
		}
	}
}

func setter(z *Zone, prefix string, size func() int) func(int) error {
	return func(i int) error { return z.Put(z.Key(Dict, fmt.Sprint(prefix, i)), &Put{Value: make([]byte, size())}) }
}

func hundred() int { return 100 }

func TestAZoneChangesItsKindWhileItIsFull(t *testing.T) {
	z := zoneAt(t, 1<<20, hours(1))
	for round := range 3 {
		z.SetEvicts(true)
		for i := range 20_000 {
			must.OK(t, setter(z, fmt.Sprint("evicting", round), func() int { return 100 + 20_000*(i%500/499) })(i))
		}
		z.SetEvicts(false)
		before := contents(t, z, 0, "")
		fillUp(t, setter(z, "keeping", hundred))
		must.OK(t, z.Check())
		after := contents(t, z, 0, "")
		for key, value := range before {
			must.Equal(t, after[key], value)
		}
		// A refusal is quick because eviction finds nothing to look at.
		for i := range z.shards {
			queues := z.shards[i].hdr.queues
			must.Equal(t, queues[queueSmall].oldest+queues[queueMain].oldest, 0)
		}
	}
}

func TestRecoveryLeavesTheDictionaryKept(t *testing.T) {
	z := keepingAt(t, 1<<20, hours(1))
	fillUp(t, setter(z, "old", hundred))
	before := contents(t, z, 0, "")
	for i := range z.shards {
		z.shards[i].rebuild()
	}
	fillUp(t, setter(z, "new", hundred))
	mustMatch(t, contents(t, z, 0, ""), before)
}

func restoreKept(t *testing.T, to *Zone, data []byte) (Restored, error) {
	st, err := statefile.Open(bytes.NewReader(data), int64(len(data)))
	must.OK(t, err)
	to.TakeSeed(&st.Summary)
	return to.restoreAt(to.Now(), 0, st, keepEverything, wantsNoExpired)
}

func TestAFullDictionaryComesBackWholeFromItsStateFile(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	anyScale := func() int { return r.IntN(60_000 >> r.IntN(12)) }
	push := func(z *Zone, list, size int) error {
		return must.Err(z.Push(z.Key(Dict, fmt.Sprint("list", list)), list%2 == 0, make([]byte, size)))
	}
	for name, write := range map[string]func(z *Zone, i int) error{
		"short values": func(z *Zone, i int) error { return setter(z, "", hundred)(i) },
		"long values":  func(z *Zone, i int) error { return setter(z, "", func() int { return 600 })(i) },
		"large values": func(z *Zone, i int) error { return setter(z, "", func() int { return 20_000 })(i) },
		"any scale":    func(z *Zone, i int) error { return setter(z, "", anyScale)(i) },
		"one list":     func(z *Zone, _ int) error { return push(z, 0, 30) },
		"many lists":   func(z *Zone, i int) error { return push(z, i, 10) },
		"all of them": func(z *Zone, i int) error {
			_ = z.Put(z.Key(spaceNamed(t, z, "users"), fmt.Sprint(i)), &Put{Value: make([]byte, 200)})
			return errors.Join(setter(z, "", anyScale)(i), push(z, i%50, r.IntN(300)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			from, to := keepingAt(t, 1<<20, hours(1)), keepingAt(t, 1<<20, hours(1))
			fillUp(t, func(i int) error { return write(from, i) })
			data := saveBytes(t, from)
			must.OK(t, must.Err(restoreKept(t, to, data)))
			mustMatch(t, contents(t, to, 0, ""), contents(t, from, 0, ""))
			must.Equal(t, to.ID() != from.ID(), true)

			must.Is(t, must.Err(restoreKept(t, keepingAt(t, 900<<10, hours(1)), data)), ErrDictionaryTooLarge)
			count, err := restoreKept(t, zoneAt(t, 900<<10, hours(1)), data)
			must.OK(t, err)
			must.Equal(t, count.LeftOut > 0, true)
		})
	}
}

func TestASmallerZoneLeavesOutACachesEntriesBeforeAnyKey(t *testing.T) {
	from, to := keepingAt(t, 8<<20, hours(1)), keepingAt(t, 1<<20, hours(1))
	for i := range 20_000 {
		k := from.Key(spaceNamed(t, from, "users"), fmt.Sprint(i))
		must.OK(t, errors.Join(from.Put(k, &Put{Value: make([]byte, 100)}), setter(from, "", hundred)(i/5)))
		from.Touch(k)
	}
	must.OK(t, must.Err(restoreKept(t, to, saveBytes(t, from))))
	mustMatch(t, contents(t, to, 0, ""), contents(t, from, 0, ""))
}

func TestAnExpiredEntryKeepsItsAgeThroughRestartsAndReboots(t *testing.T) {
	now := hours(100)
	z := zoneAt(t, 1<<20, now)
	for _, size := range []int{1, 1000, 100_000} {
		must.OK(t, z.Put(z.Key(spaceNamed(t, z, "users"), fmt.Sprint(size)), &Put{Value: make([]byte, size), Deadline: *hours(99), Keep: true}))
	}
	age := time.Hour
	for _, downtime := range []time.Duration{time.Hour, time.Minute, statefile.UnknownTime, time.Hour} {
		data := saveBytes(t, z)
		z, age = zoneAt(t, 1<<20, hours(3)), min(age+min(downtime, statefile.Oldest), statefile.Oldest)
		must.OK(t, must.Err(restoreBytes(z, data, downtime)))
		for _, key := range []string{"1", "1000", "100000"} {
			var info Info
			must.OK(t, must.Err(z.Get(nil, new(z.Key(spaceNamed(t, z, "users"), key)), Stale, &info)))
			must.Equal(t, time.Duration(z.Now()-info.Deadline), age)
		}
	}
}

func TestStateOfVersion2IsStillRead(t *testing.T) {
	data := []byte(must.Read(t, "statefile/testdata/state-v2.bin"))
	z := keepingAt(t, MinSize, hours(1))
	must.OK(t, must.Err(restoreKept(t, z, data)))
	must.Equal(t, z.seed, 0x0102030405060708)
	must.OK(t, z.Delete(z.Key(Dict, "large")))
	mustMatch(t, contents(t, z, 0, testSpaces...), map[string]string{
		"/value":    `"text" flags=7 left=0s keep=false counter=false`,
		"/counter":  `"-42" flags=0 left=1m0s keep=false counter=true`,
		"/list":     `"[a][bc]" flags=0 left=0s keep=false counter=false`,
		"users/ann": `"record" flags=0 left=-2h0m0s keep=true counter=false`,
	})
	for _, size := range []int64{MinSize, 1 << 20} {
		z := keepingAt(t, size, hours(1))
		must.OK(t, must.Err(restoreKept(t, z, data)))
		value, err := z.Get(nil, new(z.Key(Dict, "large")), 0, new(Info))
		must.OK(t, err)
		must.Equal(t, string(value), strings.Repeat("0123456789", 110))
	}
}
