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

func TestExpireKnowsAnIndexThatIsLargeTaggedOrExpired(t *testing.T) {
	g, _ := newTwins(t)
	k, err := g.Key("k")
	must.OK(t, err)
	tags, err := NewTags("a tag that ends beyond the entry's beginning")
	must.OK(t, err)
	for _, size := range []int{1, int(g.Zone().Size() / 5)} {
		for _, deadline := range []int64{0, g.Now()} {
			r := &Record{WriteID: NewWriteID(), Value: make([]byte, size), Shape: IndexShape, Deadline: deadline, Keep: true}
			must.OK(t, g.Tag(r, tags, g.TagClock()))
			must.OK(t, must.Err(g.Write(k, r)))
			must.OK(t, must.Err(g.Peek("k")))
			must.OK(t, g.Expire("k"))
			must.Is(t, must.Err(g.Peek("k")), zone.ErrNotFound)
		}
	}
}
