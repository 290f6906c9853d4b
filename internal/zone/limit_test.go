package zone

import (
	"strconv"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone/gcra"
)

func limitKeyOf(client int) *LimitKey {
	var k LimitKey
	copy(k[:], strconv.Itoa(client))
	return &k
}

// spend makes that many calls at five an hour, and returns the key's debt.
func spend(z *Zone, client, calls int) (time.Duration, error) {
	var c gcra.Charge
	c.Set(calls, 5, time.Hour, 5)
	debt, _, err := z.Spend(limitKeyOf(client), &c)
	return time.Duration(debt.Nanos), err
}

func debtOf(t *testing.T, z *Zone, client int) time.Duration {
	debt, err := spend(z, client, 0)
	must.OK(t, err)
	return debt
}

func takesSlot(t *testing.T, z *Zone) bool {
	taken, err := z.TakeSlot(limitKeyOf(0), 1)
	must.OK(t, err)
	return taken
}

func TestRatesComeBackWithWhatTheyHaveLeftAndSlotsDoNot(t *testing.T) {
	now := hours(1000)
	old := zoneAt(t, 64<<10, now)
	must.OK(t, must.Err(spend(old, 0, 5)))
	must.OK(t, must.Err(spend(old, 1, 2)))
	must.OK(t, must.Err(spend(old, 2, 1)))
	must.Equal(t, takesSlot(t, old), true)
	*now += int64(15 * time.Minute)

	z := zoneAt(t, 128<<10, hours(1)) // after a reboot
	got, err := restoreBytes(z, saveBytes(t, old), 10*time.Minute)
	must.OK(t, err)
	must.Equal(t, got, Restored{Entries: 1, Expired: 1, Downtime: 10 * time.Minute})
	must.Equal(t, [3]time.Duration{debtOf(t, z, 0), debtOf(t, z, 1), debtOf(t, z, 2)}, [3]time.Duration{35 * time.Minute})
	must.Equal(t, takesSlot(t, z), true)

	must.OK(t, old.FlushAll())
	got, err = restoreBytes(zoneAt(t, 64<<10, hours(1)), saveBytes(t, old), 0)
	must.OK(t, err)
	must.Equal(t, got.Entries, 0)
}

func TestASmallerZoneGetsBackTheKeysThatAreAtTheirLimit(t *testing.T) {
	old, z := zoneAt(t, 1<<20, hours(1)), zoneAt(t, 64<<10, hours(1))
	old.SetEvicts(false)
	z.SetEvicts(false)
	for client := range 5000 {
		must.OK(t, must.Err(spend(old, client, 1+4*(client%10/9))))
	}
	must.OK(t, must.Err(restoreBytes(z, saveBytes(t, old), 0)))
	for client := range 5000 {
		must.OK(t, must.Err(spend(z, -client, 1))) // it is full to the brim, and takes newcomers
	}
	for client := 9; client < 5000; client += 10 {
		must.Equal(t, debtOf(t, z, client), time.Hour)
	}
}

func TestAZoneIsNotVacantWhileALimitIsInUse(t *testing.T) {
	now := hours(1)
	z := zoneAt(t, 64<<10, now)
	isVacant := func() bool {
		is, err := z.WatchVacancy()
		must.OK(t, err)
		return is
	}
	for range 2 { // a new entry, and one that has expired
		must.Equal(t, isVacant(), true)
		must.OK(t, must.Err(spend(z, 0, 1)))
		must.Equal(t, z.IsStillVacant() || isVacant(), false)
		*now += int64(time.Hour)
	}
	other, err := z.NewHandle()
	must.OK(t, err)
	must.Equal(t, isVacant() && takesSlot(t, other), true)
	must.Equal(t, z.IsStillVacant() || isVacant(), false)
	must.OK(t, other.Close())
	*now += int64(aliveFor)

	must.Equal(t, isVacant() && z.Seal(), true)
	must.Is(t, must.Err(spend(z, 0, 1)), errSealed)
	must.Is(t, must.Err(spend(z, 1, 1)), errSealed)
	must.Is(t, must.Err(z.TakeSlot(limitKeyOf(0), 1)), errSealed)
}

func TestAProcessThatKnowsNothingOfLimitsCostsThemNoRoom(t *testing.T) {
	now := hours(1)
	z := zoneAt(t, 256<<10, now)
	for range 3 {
		for client := range 1000 {
			must.OK(t, must.Err(spend(z, client, 1)))
		}
		*now += int64(time.Hour)
		// That process frees what has expired, and leaves the count of what is set aside as it was.
		counts := make([]uint32, len(z.shards))
		for i := range z.shards {
			counts[i] = z.shards[i].hdr.aside
		}
		must.OK(t, must.Err(z.FlushExpired()))
		for i := range z.shards {
			z.shards[i].hdr.aside = counts[i]
		}
	}
	for i := range 5000 { // these are used, so they fill the main queue
		k := z.Key(Dict, strconv.Itoa(i))
		must.OK(t, z.Put(k, &Put{Value: make([]byte, 100)}))
		must.OK(t, must.Err(z.Get(nil, &k, 0, new(Info))))
	}
	for client := range 2000 {
		must.OK(t, must.Err(spend(z, client, 5)))
	}
	for client := range 2000 {
		must.Equal(t, debtOf(t, z, client), time.Hour)
	}
	must.OK(t, z.Check())
}
