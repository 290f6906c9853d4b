package metrics

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	assert "github.com/prong/prong/internal/testutil/must"
)

// unswept returns a board that only a call of Sweep sweeps, as a worker process's.
func unswept(t *testing.T, l *Ledger) (*Account, *Board) {
	a, b := openBoard(t, l)
	b.sweep = nil
	return a, b
}

func holdAndCount(m *Metric, label string) *Place {
	p := must(m.Hold(labelled(label), nil))
	p.Counter().Add(1)
	return p
}

func TestAReleasedSeriesIsCountedOnceAtEveryStep(t *testing.T) {
	var l Ledger
	a, b := unswept(t, &l)
	m := must(b.Metric(Description{Name: "c", Type: TypeCounter}))
	check := func(want string) {
		t.Helper()
		assert.Equal(t, shown(statusOf(&l, a)), want)
	}
	first := holdAndCount(m, "x")
	b.Release([]*Place{first})
	check("counter cx 1")
	assert.Equal(t, holdAndCount(m, "x"), first) // before the sweep
	l.Sweep()
	holdAndCount(m, "x")
	b.Release([]*Place{first}) // one of two holders
	l.Sweep()
	first.Counter().Add(1)
	check("counter cx 4")

	b.Release([]*Place{first})
	l.Sweep()
	check("counter cx 4")
	second := holdAndCount(m, "x") // after the sweep, of which the worker has not heard
	check("counter cx 5")

	end := b.words[wordEnd].Load()
	b.Release([]*Place{second})
	holdAndCount(m, "y")
	assert.Equal(t, b.words[wordEnd].Load(), end)
	check("counter cx 5\ncounter cy 1")
	a.Retire()
	check("counter cx 5\ncounter cy 1")
}

func TestSweepsGoOnOnlyWhileAWorkerMayReleaseSeries(t *testing.T) {
	var l Ledger
	a, b := unswept(t, &l)
	assert.Equal(t, l.Sweep(), false)
	b.ExpectReleases()
	assert.Equal(t, l.Sweep(), true)
	assert.Equal(t, l.Sweep(), true)
	a.Retire()
	assert.Equal(t, l.Sweep(), false)
}

func TestNoTotalFallsWhileSeriesComeAndGoUnderTheMaster(t *testing.T) {
	const rounds, labels = 3000, 30
	var l Ledger
	a, b := unswept(t, &l)
	m := must(b.Metric(Description{Name: "c", Type: TypeCounter}))
	var done atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		defer done.Store(true)
		for i := range rounds * labels {
			b.Release([]*Place{holdAndCount(m, strings.Repeat("x", 1+i%labels*5))})
		}
	})
	defer wg.Wait()
	seen := map[string]Number{}
	for last := false; !last; l.Sweep() {
		last = done.Load()
		for _, metric := range statusOf(&l, a).Metrics {
			for _, s := range metric.Series {
				if label := s.Labels["l"]; s.Value < seen[label] {
					t.Fatalf("%s went from %v to %v", label, seen[label], s.Value)
				}
				seen[s.Labels["l"]] = s.Value
			}
		}
	}
	assert.Equal(t, len(seen), labels)
	for _, total := range seen {
		assert.Equal(t, total, rounds)
	}
}

// Masters of other releases read these records, so the sample must never change.
func TestHostGaugesAndReleasedSeriesAreAsPinned(t *testing.T) {
	var l Ledger
	a, b := unswept(t, &l)
	host := hostGauge(b)
	host.Set(1.5)
	host.setAt.Store(42)
	own := must(must(b.Metric(Description{Name: "own", Help: "Help.", Type: TypeOwn})).Hold([]Label{{"worker", "0"}}, nil))
	histogram := must(must(b.Metric(Description{Name: "h", Type: TypeHistogram})).Hold(nil, []float64{1, 2}))
	histogram.Distribution().Observe(2)
	b.Release([]*Place{own, histogram, holdAndCount(must(b.Metric(Description{Name: "c", Type: TypeCounter})), "x")})

	var got strings.Builder
	fmt.Fprintf(&got, "header word 3: %d\n", b.words[3].Load())
	for id, w := range b.words.records() {
		if id.kind != kindUnnamedServer {
			fmt.Fprintf(&got, "kind %d %q %v\n", id.kind, id.name, load(recordID{}, w))
		}
	}
	l.Sweep()
	fmt.Fprintf(&got, "swept head %016x\n", own.span[0].Load())
	a.Retire()
	delete(l.retired, recordID{kind: kindUnnamedServer})
	fmt.Fprintf(&got, "saved %s\n", l.Save())

	const path = "testdata/places-v1.txt"
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) && *update {
		assert.OK(t, os.WriteFile(path, []byte(got.String()), 0o644))
	}
	pinned := assert.Read(t, path)
	assert.Equal(t, got.String(), pinned)

	var next Ledger
	_, saved, _ := strings.Cut(pinned, "saved ")
	assert.OK(t, next.Restore([]byte(saved)))
	assert.Equal(t, shown(statusOf(&next)), "counter cx 1\ngauge g 1.5\nhistogram h 2 [1 2] [0 1 0]")
}
