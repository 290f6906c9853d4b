package l2

import (
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone"
)

func TestExpireDeletesAnIndexInEveryTwinAndKeepsAnyOtherValue(t *testing.T) {
	for _, shape := range []uint32{IndexShape, IndexShape + 1} {
		a, b := newTwins(t)
		for _, g := range []testGeneration{a, b} {
			k, err := g.Key("k")
			must.OK(t, err)
			var seen Reading
			must.OK(t, g.Read(k, 0, &seen))
			claim := g.Unlocked(k, seen.Stamp, time.Minute)
			must.OK(t, must.Err(claim.Commit(&Record{WriteID: NewWriteID(), Value: []byte("v"), Shape: shape})))
			must.OK(t, must.Err(g.Peek("k")))
		}
		must.OK(t, a.Expire("k"))
		for _, g := range []testGeneration{a, b} {
			r, err := g.Peek("k")
			if shape == IndexShape {
				must.Is(t, err, zone.ErrNotFound)
			} else if err != nil || string(r.Value) != "v" || r.Deadline == 0 || r.Deadline > g.Now() {
				t.Errorf("got %+v, %v; want an expired value", r, err)
			}
		}
	}
}
