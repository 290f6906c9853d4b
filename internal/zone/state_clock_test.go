package zone

import (
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone/statefile"
)

func TestKeptKeysHaveTheTimeOfTheStopAfterAnUnknownDowntime(t *testing.T) {
	for _, evicts := range []bool{false, true} {
		from, to := zoneAt(t, 1<<20, hours(5)), zoneAt(t, 1<<20, hours(1))
		from.SetEvicts(evicts)
		to.SetEvicts(evicts)
		for _, space := range []Space{Dict, spaceNamed(t, from, "users")} {
			must.OK(t, from.Put(from.Key(space, "live"), &Put{Deadline: from.Deadline(time.Hour)}))
			must.OK(t, from.Put(from.Key(space, "large"), &Put{Value: make([]byte, 100<<10), Deadline: from.Deadline(time.Hour)}))
		}
		must.OK(t, from.Put(from.Key(Dict, "expired"), &Put{Deadline: *hours(4)}))

		got, err := restoreBytes(to, saveBytes(t, from), statefile.UnknownTime)
		must.OK(t, err)
		if evicts {
			must.Equal(t, got, Restored{Expired: 4, Downtime: statefile.UnknownTime})
			continue
		}
		must.Equal(t, got, Restored{Entries: 2, Expired: 2, Downtime: statefile.UnknownTime})
		for _, name := range []string{"live", "large"} {
			var info Info
			must.OK(t, must.Err(to.Get(nil, new(to.Key(Dict, name)), 0, &info)))
			must.Equal(t, info.Deadline, *hours(2))
		}
	}
}
