package metrics

import (
	"testing"

	assert "github.com/prong/prong/internal/testutil/must"
)

func observeOnce(b *Board, label string, bounds ...float64) {
	m := b.metrics["h"]
	if m == nil {
		m = must(b.Metric(Description{Name: "h", Type: TypeHistogram, Bounds: bounds}))
	}
	must(m.Hold(labelled(label), bounds)).Distribution().Observe(1)
}

func TestAnUnusedSeriesChangesItsBoundsOnlyWithOthersThatHadThem(t *testing.T) {
	var l Ledger
	deploy := func(want string, use func(*Board)) {
		t.Helper()
		a, b := openBoard(t, &l)
		use(b)
		assert.Equal(t, shown(statusOf(&l, a)), want)
		a.Retire()
		assert.Equal(t, shown(statusOf(&l)), want)
	}
	deploy("histogram ha 1 [1] [1 0]\nhistogram hb 1 [1] [1 0]", func(b *Board) {
		observeOnce(b, "a", 1)
		observeOnce(b, "b", 1)
	})
	deploy("histogram ha 1 [1] [1 0]\nhistogram hb 1 [1] [1 0]\nhistogram hc 1 [9] [1 0]", func(b *Board) { observeOnce(b, "c", 9) })
	deploy("histogram ha 2 [2] [2 0]\nhistogram hb 1 [2] [1 0]\nhistogram hc 1 [9] [1 0]", func(b *Board) { observeOnce(b, "a", 2) })
	deploy("histogram ha 3 [1] [2 1]\nhistogram hb 1 [1] [1 0]\nhistogram hc 1 [9] [1 0]", func(b *Board) { observeOnce(b, "a", 1) })
}

func TestASeriesKeepsItsOwnBoundsWhenItsRecordsAreMerged(t *testing.T) {
	var l Ledger
	for i := range 3 * maxLayouts {
		a, b := openBoard(t, &l)
		observeOnce(b, "a", 500)
		observeOnce(b, "b", 1, float64(2+i))
		a.Retire()
	}
	assert.Equal(t, shown(statusOf(&l)), "histogram ha 24 [500] [24 0]\nhistogram hb 24 [1 25] [24 0 0]")
}
