package zone

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone/statefile"
)

func writeMany(t *testing.T, z *Zone, space Space, n int, p Put) {
	for i := range n {
		must.OK(t, z.Put(z.Key(space, fmt.Sprint(i)), &p))
	}
}

func countNames(t *testing.T, z *Zone, space Space) (n int) {
	for _, err := range z.Names(space) {
		must.OK(t, err)
		n++
	}
	return n
}

func TestADamagedStateFileIsNotTakenForATooLargeDictionary(t *testing.T) {
	from := keepingAt(t, MinSize, hours(1))
	writeMany(t, from, Dict, 3, Put{Value: make([]byte, 10)})
	data := saveBytes(t, from)
	for i := range data {
		damaged := bytes.Clone(data)
		damaged[i] ^= 0x40
		must.Is(t, must.Err(restoreBytes(keepingAt(t, MinSize, hours(1)), damaged, 0)), statefile.ErrUnusable)
	}
}

func TestAWriteThatCanNeverFitEvictsNothing(t *testing.T) {
	for _, evictedAtFirst := range []bool{false, true} {
		now, value := hours(1), make([]byte, 256<<10)
		z := zoneAt(t, 1<<20, now)
		z.SetEvicts(evictedAtFirst)
		users := spaceNamed(t, z, "users")
		writeMany(t, z, Dict, 5500, Put{Value: make([]byte, 100), Deadline: *hours(2)})
		writeMany(t, z, users, 500, Put{Value: make([]byte, 100)})
		z.SetEvicts(false)
		writes := []func() error{
			func() error { return z.Put(z.Key(Dict, "large"), &Put{Value: value}) },
			func() error { return z.Put(z.Key(users, "large"), &Put{Value: value}) },
			func() error { return must.Err(z.Push(z.Key(Dict, "list"), Right, value)) },
		}
		for _, write := range writes {
			must.Is(t, write(), ErrNoMemory)
			must.Equal(t, countNames(t, z, users), 500)
		}
		*now = *hours(3)
		for _, write := range writes {
			must.OK(t, write())
		}
	}
}

func TestALargeWriteStillTakesTheRoomOfCaches(t *testing.T) {
	for seed := range uint64(100) { // some leave a shard much fuller than the others
		z := keepingAt(t, 1<<20, hours(1))
		z.TakeSeed(&statefile.Summary{ZoneSize: z.size, Seed: seed})
		users := spaceNamed(t, z, "users")
		writeMany(t, z, Dict, 4500, Put{Value: make([]byte, 100)})
		for _, space := range []Space{users, Dict} {
			writeMany(t, z, users, 5000, Put{Value: make([]byte, 100)})
			must.OK(t, z.Put(z.Key(space, "large"), &Put{Value: make([]byte, 256<<10)}))
		}
	}
}

func TestAKeyTooLongToCompactForDoesNotStopCompactionForShorterOnes(t *testing.T) {
	z, written := keepingAt(t, 1<<20, hours(1)), 0
	z.TakeSeed(&statefile.Summary{ZoneSize: z.size, Seed: 1})
	set := func(name string, size int) error { return z.Put(z.Key(Dict, name), &Put{Value: make([]byte, size)}) }
	fillUp(t, func(i int) error {
		if written = i; i%10 == 1 {
			return set(fmt.Sprint("k", i, strings.Repeat("y", 200)), 8)
		}
		return set(fmt.Sprint("k", i), 8)
	})
	for i := 0; i < written; i += 2 {
		must.OK(t, z.Delete(z.Key(Dict, fmt.Sprint("k", i))))
	}
	fillUp(t, func(i int) error { return set(fmt.Sprint(i, strings.Repeat("x", 29_000)), 1) })
	for i := range 100 {
		must.OK(t, set(fmt.Sprint("n", i, strings.Repeat("z", 250)), 100))
	}
}

func TestAZoneThatStopsEvictingHasItsReserve(t *testing.T) {
	for _, keys := range []int{3000, 20_000} {
		z := zoneAt(t, 1<<20, hours(1))
		for round := range 2 {
			z.SetEvicts(true)
			must.OK(t, z.FlushAll())
			writeMany(t, z, Dict, keys, Put{Value: make([]byte, 100)})
			before := countNames(t, z, Dict)
			z.SetEvicts(false)
			must.Equal(t, countNames(t, z, Dict) >= min(keys, before*98/100), true)
			fillUp(t, setter(z, "more", hundred))
			for i := range 8 {
				name := fmt.Sprint(strings.Repeat("n", 150), round, i)
				lease, _, err := z.TryLock(z.Key(Locks, name), time.Second)
				must.OK(t, err)
				must.OK(t, lease.Unlock())
				spaceNamed(t, z, name)
			}
		}
	}
}

func TestAZoneThatStopsEvictingLosesNoKeyIfCachesCanGiveTheReserve(t *testing.T) {
	z := zoneAt(t, 1<<20, hours(1))
	writeMany(t, z, Dict, 3000, Put{Value: make([]byte, 100)})
	writeMany(t, z, spaceNamed(t, z, "users"), 5000, Put{Value: make([]byte, 100)})
	before := contents(t, z, 0, "")
	must.Equal(t, len(before) > 0, true)
	z.SetEvicts(false)
	mustMatch(t, contents(t, z, 0, ""), before)
}
