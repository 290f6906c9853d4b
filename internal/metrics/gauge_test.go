package metrics

import (
	"testing"

	"github.com/prong/prong/internal/sys"
	assert "github.com/prong/prong/internal/testutil/must"
)

func hostGauge(b *Board) *HostGauge {
	return must(must(b.Metric(Description{Name: "g", Type: TypeHost})).Hold(nil, nil)).HostGauge()
}

// setLater waits for the clock to tick, since it is coarse on some systems.
func setLater(g *HostGauge, v float64) {
	for began := sys.Now(); sys.Now() == began; {
	}
	g.Set(v)
}

// shownWith is what a status shows of workers that are in the given states.
func shownWith(l *Ledger, states map[*Account]string) string {
	var s Status
	for a, state := range states {
		s.Workers = append(s.Workers, WorkerStatus{State: state, Account: a})
	}
	l.Fill(&s)
	return shown(s)
}

func TestAHostGaugeIsWhatAnyWorkerSetLast(t *testing.T) {
	var l Ledger
	first, b1 := openBoard(t, &l)
	second, b2 := openBoard(t, &l)
	g1, g2 := hostGauge(b1), hostGauge(b2)
	assert.Equal(t, shown(statusOf(&l, first, second)), "")
	setLater(g1, 100)
	assert.Equal(t, shown(statusOf(&l, first, second)), "gauge g 100")
	setLater(g2, -5)
	assert.Equal(t, shown(statusOf(&l, first, second)), "gauge g -5")
	second.Retire()
	assert.Equal(t, shown(statusOf(&l, first)), "gauge g -5")
	first.Retire()
	assert.Equal(t, shown(statusOf(&l)), "gauge g -5")

	var next Ledger
	assert.OK(t, next.Restore(l.Save()))
	third, b3 := openBoard(t, &next)
	assert.Equal(t, shownWith(&next, map[*Account]string{third: Starting}), "gauge g -5")
	g3 := hostGauge(b3)
	assert.Equal(t, shownWith(&next, map[*Account]string{third: Serving}), "gauge g -5")
	setLater(g3, 0)
	assert.Equal(t, shownWith(&next, map[*Account]string{third: Serving}), "gauge g 0")
	third.Retire()

	without, _ := openBoard(t, &next)
	assert.Equal(t, shownWith(&next, map[*Account]string{without: Serving}), "")
}

func TestADrainingWorkerAddsNothingToItsSuccessorsOwnGauge(t *testing.T) {
	var l Ledger
	states := map[*Account]string{}
	for state, v := range map[string]float64{Serving: 7, Draining: 9, Starting: 11} {
		a, b := openBoard(t, &l)
		set(b, "g", TypeOwn, v)
		states[a] = state
	}
	assert.Equal(t, shownWith(&l, states), "gauge g 7")
}

func TestAGaugeOfAnotherDeploysTypeIsLeftOut(t *testing.T) {
	for _, was := range []Type{TypeGauge, TypeHighest} {
		var l Ledger
		old, b1 := openBoard(t, &l)
		set(b1, "g", was, 100)
		set(b1, "own", was, 100)
		current, b2 := openBoard(t, &l)
		hostGauge(b2)
		g := must(must(b2.Metric(Description{Name: "own", Type: TypeOwn})).Hold(labelled("0"), nil)).Gauge()
		g.Set(7)
		g.Show()
		assert.Equal(t, shownWith(&l, map[*Account]string{old: Draining, current: Serving}), "gauge own0 7")
	}
}
