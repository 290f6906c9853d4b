package metrics

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	assert "github.com/prong/prong/internal/testutil/must"
)

func labelled(value string) []Label { return []Label{{"l", value}} }

func count(b *Board, name, label string, n uint64) {
	must(must(b.Metric(Description{Name: name, Type: TypeCounter})).Hold(labelled(label), nil)).Counter().Add(n)
}

func set(b *Board, name string, t Type, v float64) *Gauge {
	g := must(must(b.Metric(Description{Name: name, Type: t})).Hold(nil, nil)).Gauge()
	g.Show()
	g.Set(v)
	return g
}

func observe(b *Board, name string, bounds []float64, values ...float64) {
	h := must(must(b.Metric(Description{Name: name, Type: TypeHistogram, Bounds: bounds})).Hold(nil, bounds)).Distribution()
	for _, v := range values {
		h.Observe(v)
	}
}

// shown gives the app's metrics, a series to a line.
func shown(s Status) string {
	var lines []string
	for _, m := range s.Metrics {
		for _, series := range m.Series {
			line := fmt.Sprint(m.Type, " ", m.Name, series.Labels["l"], " ", series.Value)
			if series.Counts != nil {
				line += fmt.Sprint(" ", m.BoundsOf(series), series.Counts)
			}
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "\n")
}

func TestCountersAndHistogramsOutliveAWorkerButItsGaugesDoNot(t *testing.T) {
	var l Ledger
	first, b1 := openBoard(t, &l)
	second, b2 := openBoard(t, &l)
	for i, b := range []*Board{b1, b2} {
		count(b, "c", "", 3)
		set(b, "g", TypeGauge, 1.5)
		set(b, "max", TypeHighest, float64(-1-i))
		observe(b, "h", []float64{1, 2}, 1, 1.25, 9, math.NaN())
	}
	set(b1, "only", TypeGauge, 1)
	set(b2, "hidden", TypeGauge, 1).Hide()
	const lasting = "counter c 6\n%s\nhistogram h 22.5 [1 2] [2 2 4]\n%s"
	assert.Equal(t, shown(statusOf(&l, first, second)), fmt.Sprintf(lasting, "gauge g 3", "gauge max -1\ngauge only 1"))
	first.Retire()
	assert.Equal(t, shown(statusOf(&l, first, second)), fmt.Sprintf(lasting, "gauge g 1.5", "gauge max -2"))
	second.Retire()
	var next Ledger
	assert.OK(t, next.Restore(l.Save()))
	assert.Equal(t, shown(statusOf(&next)), "counter c 6\nhistogram h 22.5 [1 2] [2 2 4]")
}

func TestAHistogramKeepsItsCountsWhenADeployChangesItsBoundsAndIsRolledBack(t *testing.T) {
	var l Ledger
	old, b1 := openBoard(t, &l)
	observe(b1, "h", []float64{1, 5, 10}, 1, 3, 7, 11)
	current, b2 := openBoard(t, &l)
	observe(b2, "h", []float64{2, 10, 20}, 15)

	s := Status{Workers: []WorkerStatus{{Generation: 1, State: Serving, Account: old}, {Generation: 2, State: Starting, Account: current}}}
	l.Fill(&s)
	assert.Equal(t, shown(s), "histogram h 37 [1 5 10] [1 1 1 2]")
	s = Status{Workers: []WorkerStatus{{Generation: 1, State: Draining, Account: old}, {Generation: 2, State: Serving, Account: current}}}
	l.Fill(&s)
	assert.Equal(t, shown(s), "histogram h 37 [2 10 20] [1 2 1 1]")

	old.Retire()
	current.Retire()
	assert.Equal(t, shown(statusOf(&l)), "histogram h 37 [2 10 20] [1 2 1 1]")
	back, b3 := openBoard(t, &l)
	observe(b3, "h", []float64{1, 5, 10})
	assert.Equal(t, shown(statusOf(&l, back)), "histogram h 37 [1 5 10] [1 1 1 2]")
}

func TestNoBucketFallsAndMemoryIsBoundedWhenEveryDeployChangesTheBounds(t *testing.T) {
	var l Ledger
	var old *Account
	before := map[float64]uint64{}
	check := func(s Status, observed int) {
		t.Helper()
		m, now, total := s.Metrics[0], map[float64]uint64{}, uint64(0)
		for i, bound := range m.Bounds {
			total += m.Series[0].Counts[i]
			now[bound] = total
			if total < before[bound] {
				t.Fatalf("the bucket up to %v fell from %d to %d", bound, before[bound], total)
			}
		}
		before = now
		assert.Equal(t, m.Series[0].Count(), uint64(observed))
	}
	for i := range 50 {
		a, b := openBoard(t, &l)
		observe(b, "h", []float64{float64(i%7 + 1), 10, float64(100 - i)}, 0, 9, 20)
		check(statusOf(&l, a), 3*(i+1))
		if old != nil {
			old.Retire()
		}
		check(statusOf(&l, a), 3*(i+1))
		old = a
	}
	if len(l.turns) > maxLayouts+1 {
		t.Errorf("the ledger keeps %d records of one series", len(l.turns))
	}
}

func TestOnlyTheCurrentTypeIsShownAndNoNameTwice(t *testing.T) {
	var l Ledger
	old, b1 := openBoard(t, &l)
	count(b1, "x", "", 5)
	observe(b1, "y", []float64{1}, 1)
	observe(b1, "z", []float64{1}, 1)
	current, b2 := openBoard(t, &l)
	set(b2, "x", TypeGauge, 2)
	set(b2, "y_count", TypeGauge, 3)
	must(must(b2.Metric(Description{Name: "z", Type: TypeSummary})).Hold(nil, nil)).Distribution().Observe(2)
	assert.Equal(t, shown(statusOf(&l, current, old)), "gauge x 2\ngauge y_count 3\nsummary z 3 [] [2]")

	old.Retire()
	current.Retire()
	back, b3 := openBoard(t, &l)
	count(b3, "x", "", 0)
	assert.Say(t, shown(statusOf(&l, back)), "counter x 5\nhistogram y 1")
}

func TestLabelsThatPrometheusWouldTakeForTheSameAreOneSeries(t *testing.T) {
	var l Ledger
	a, b := openBoard(t, &l)
	m := must(b.Metric(Description{Name: "c", Type: TypeCounter}))
	for _, labels := range [][]Label{
		nil, {{"l", ""}},
		{{"l", "a\n\t\xff"}}, {{"l", `a\n\t\xff`}},
		{{"l", "b="}, {"k", "1"}}, {{"k", "1"}, {"l", "b="}},
	} {
		must(m.Hold(labels, nil)).Counter().Add(1)
	}
	assert.Equal(t, shown(statusOf(&l, a)), "counter c 2\ncounter cb= 2\n"+`counter ca\n\t\xff 2`)
}

func TestBadMetricsAreRefused(t *testing.T) {
	b := Detached()
	one := []float64{1}
	must(b.AppMetric(Description{Name: "taken", Type: TypeHistogram, Bounds: one}, nil))
	for cause, c := range map[string]struct {
		Description
		labels []string
	}{
		"a name is a letter":         {Description: Description{Name: "Up", Type: TypeGauge}},
		"only a counter's":           {Description: Description{Name: "up_total", Type: TypeGauge}},
		"help is longer":             {Description: Description{Name: "up", Help: strings.Repeat("h", 501), Type: TypeGauge}},
		"prong_app_taken is taken":   {Description: Description{Name: "taken", Type: TypeHistogram, Bounds: []float64{2}}},
		"taken_count is taken":       {Description: Description{Name: "taken_count", Type: TypeGauge}},
		"at least one bound":         {Description: Description{Name: "h", Type: TypeHistogram}},
		"must rise: [1 1]":           {Description: Description{Name: "h", Type: TypeHistogram, Bounds: []float64{1, 1}}},
		"must rise: [NaN]":           {Description: Description{Name: "h", Type: TypeHistogram, Bounds: []float64{math.NaN()}}},
		"must rise: [+Inf]":          {Description: Description{Name: "h", Type: TypeHistogram, Bounds: []float64{math.Inf(1)}}},
		"there are 201 bounds":       {Description: Description{Name: "h", Type: TypeHistogram, Bounds: make([]float64, 201)}},
		"reserves it":                {Description{Name: "h", Type: TypeHistogram, Bounds: one}, []string{"le"}},
		"given twice":                {Description{Name: "c", Type: TypeCounter}, []string{"a", "b", "a"}},
		`label "__name__": bad name`: {Description{Name: "c", Type: TypeCounter}, []string{"__name__"}},
		`label "a=b": bad name`:      {Description{Name: "c", Type: TypeCounter}, []string{"a=b"}},
		`label "1a": bad name`:       {Description{Name: "c", Type: TypeCounter}, []string{"1a"}},
	} {
		assert.Say(t, fmt.Sprint(assert.Err(b.AppMetric(c.Description, c.labels))), cause)
	}
	assert.Is(t, assert.Err(b.Metric(Description{Name: "prong_workers", Type: TypeGauge})), ErrName, "the server's own")
}

func newVec(b *Board, name string, refusals *[]string) *Vec[Counter] {
	m := must(b.AppMetric(Description{Name: name, Type: TypeCounter}, []string{"l"}))
	return NewVec(m, []string{"l"}, (*Place).Counter, func(values []string, cause error) {
		*refusals = append(*refusals, fmt.Sprint(name, " ", len(values[0]), " ", cause))
	})
}

func TestSeriesPastALimitAreRefusedAndTheOthersGoOn(t *testing.T) {
	var l Ledger
	a, b := openBoard(t, &l)
	var refusals []string
	newVec(b, "long", &refusals).With(strings.Repeat("v", maxLabelBytes)).Add(1)
	var vecs []*Vec[Counter]
	for i := range maxSeries/maxSeriesPerMetric + 1 {
		vecs = append(vecs, newVec(b, fmt.Sprint("m", i), &refusals))
	}
	var wg sync.WaitGroup
	for range 2 {
		wg.Go(func() {
			for n := range maxSeriesPerMetric + 1 {
				vecs[0].With(strconv.Itoa(n)).Add(1)
			}
		})
	}
	wg.Wait()
	for _, v := range vecs[1:] {
		for n := range maxSeriesPerMetric {
			v.With(strconv.Itoa(n)).Add(2)
		}
	}
	assert.Equal(t, strings.Join(refusals, "\n"), `long 100 the series is refused: its labels are longer than 1024 bytes
m0 4 the series is refused: a metric has at most 2000 series in a worker
m5 1 the series is refused: a worker has at most 10000 series`)
	s := statusOf(&l, a)
	assert.Equal(t, s.RefusedSeries, 3+maxSeriesPerMetric)
	assert.Equal(t, strings.Count(shown(s)+"\n", " 2\n"), maxSeries)
}

func TestLargeSeriesLeaveRoomForCaches(t *testing.T) {
	w := make(words, 256<<10/8)
	w[wordEnd].Store(firstRecord)
	b := must(newBoard(w))
	m := must(b.Metric(Description{Name: "c", Type: TypeCounter}))
	var err error
	for i := 0; err == nil; i++ {
		_, err = m.Hold(labelled(fmt.Sprintf("%01000d", i)), nil)
	}
	assert.Is(t, err, ErrRefused, "memory for series is full")
	for i := range 100 {
		must(b.Cache(strconv.Itoa(i), true))
	}
}

func TestTheLedgerForgetsOnlyTheOldestSeriesThatNoWorkerHas(t *testing.T) {
	l := new(Ledger)
	generation := func(number, metrics int) *Account {
		a := l.OpenLocal()
		count(a.Board(), "steady", "", 1)
		for m := range metrics {
			metric := must(a.Board().Metric(Description{Name: fmt.Sprint("wild", m*number), Help: fmt.Sprint(number), Type: TypeCounter}))
			for i := range maxSeriesPerMetric {
				must(metric.Hold(labelled(fmt.Sprint("-", number, "-", i)), nil)).Counter().Add(1)
			}
		}
		return a
	}
	first := generation(0, 1)
	count(first.Board(), "rare", "", 1)
	first.Retire()
	survivor := l.OpenLocal()
	count(survivor.Board(), "wild0", "-0-0", 1)
	for number := 1; number <= 3; number++ {
		generation(number, 1).Retire()
	}
	got := shown(statusOf(l, survivor))
	assert.Say(t, got, "rare 1", "steady 4", "wild0-0-0 2", "wild0-2-0 1", "wild0-3-0 1")
	assert.Equal(t, strings.Count(got, "wild0"), maxIdleSeriesPerMetric+1)

	// The next master knows which are the oldest.
	saved := l.Save()
	l = new(Ledger)
	assert.OK(t, l.Restore(saved))
	for number := 10; number < 14; number++ {
		generation(number, 4).Retire()
	}
	got = shown(statusOf(l))
	assert.Say(t, got, "steady 8", "wild39-13-0 1", "wild36-12-0 1")
	assert.Equal(t, strings.Count(got, "\n")+1, maxIdleSeries)
	if strings.Contains(got, "rare") || len(l.retired) > maxIdleSeries+20 {
		t.Errorf("the ledger keeps %d records, or the oldest", len(l.retired))
	}
}

func TestAGaugeThatIsNoNumberSurvivesJSON(t *testing.T) {
	values := []Number{Number(math.NaN()), Number(math.Inf(1)), Number(math.Inf(-1)), 0, 1e-300, 1e300, 12345678.5}
	data := must(json.Marshal(values))
	assert.Equal(t, string(data), `["NaN","+Inf","-Inf",0,1e-300,1e+300,12345678.5]`)
	var back []Number
	assert.OK(t, json.Unmarshal(data, &back))
	assert.Equal(t, fmt.Sprint(back), fmt.Sprint(values))
}

// Masters of other releases read these records, so the sample must never change.
func TestTheAddedRecordsAreAsPinned(t *testing.T) {
	var l Ledger
	a, b := openBoard(t, &l)
	must(b.Server("internal")).Rejected()
	n := must(b.Cache("users", true))
	for i, field := range []interface{ Store(uint64) }{
		n.RemoteHits, n.RemoteStores, n.RemoteWaits, n.RemoteSkips, n.RemoteRejected,
		n.Invalidations, n.Expires, n.Computes, n.ComputeRetries, n.RefreshesAhead, n.SoftTimeouts,
	} {
		field.Store(uint64(i + 1))
	}
	must(must(b.Metric(Description{Name: "c", Help: "Help.", Type: TypeCounter})).Hold([]Label{{"b", "2"}, {"a", "1"}}, nil)).AddChange(0, 3.0000400005)
	set(b, "g", TypeGauge, 1.5)
	set(b, "max", TypeHighest, 0).Hide()
	observe(b, "h", []float64{0.5, 1e6}, 1)
	b.CountRefusal()

	c := statusOf(&l, a).Caches[0]
	assert.Equal(t, fmt.Sprint(*c.Remote, c.Invalidations, c.Expires, c.Computes, c.ComputeRetries, c.RefreshesAhead, c.SoftTimeouts), "{1 2 3 4 5} 6 7 8 9 10 11")
	var got strings.Builder
	records := a.read()
	for _, id := range records.idsWhere(func(id recordID) bool { return id.kind > kindCacheMishaps }) {
		values := records[id]
		for len(values) > 0 && values[len(values)-1] == 0 { // a kind may gain values at its end
			values = values[:len(values)-1]
		}
		fmt.Fprintf(&got, "kind %d %q %v\n", id.kind, id.name, values)
	}
	a.Retire()
	var saved savedTotals
	assert.OK(t, json.Unmarshal(l.Save(), &saved))
	i := slices.IndexFunc(saved.Records, func(r savedRecord) bool { return r.Kind == kindCounterSeries })
	fmt.Fprintf(&got, "saved %s\n", must(json.Marshal(saved.Records[i])))

	const path = "testdata/records-v1.txt"
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) && *update {
		assert.OK(t, os.WriteFile(path, []byte(got.String()), 0o644))
	}
	assert.Equal(t, got.String(), assert.Read(t, path))
}

func FuzzRecordsOfAnyNameDoNotHarmTheMaster(f *testing.F) {
	f.Add("m\nhistogram\n1 2\nhelp", uint8(kindHistogramSeries), "m\na=b\n1 2 3 4 5 6", uint8(0))
	f.Add("m\nhistogram\n1\n", uint8(kindHistogramSeries), "m\nle=1\n2 1", uint8(40))
	f.Add("m\ngauge\n\n", uint8(kindGaugeSeries), "m\na=\x1b\n", uint8(1))
	f.Add("m\ncounter\n\n", uint8(kindCounterSeries), "m\nb=1\ta=1\n", uint8(1))
	f.Add("m} 1\ncounter\n\n", uint8(kindCounterSeries), "m} 1\n\n", uint8(3))
	f.Fuzz(func(t *testing.T, description string, k uint8, series string, values uint8) {
		var l Ledger
		a := l.OpenLocal()
		a.board.words.appendRecord(recordID{kindMetric, description}, 0)
		a.board.words.appendRecord(recordID{kind(k), series}, uint64(values))
		s := statusOf(&l, a)
		a.Retire()
		for _, m := range append(s.Metrics, statusOf(&l).Metrics...) {
			assert.Match(t, m.Name, `^[\w:]+$`)
			for name, value := range m.Series[0].Labels {
				assert.Match(t, name+"="+value, `^\w+=\PC+$`)
			}
			if m.Type == TypeHistogram {
				assert.Equal(t, len(m.Series[0].Counts), len(m.Bounds)+1)
			}
		}
	})
}

// BenchmarkFullLedger measures the master with four workers at their limit, and as many idle series as it keeps.
func BenchmarkFullLedger(b *testing.B) {
	var l Ledger
	bounds := []float64{0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10}
	full := func(generation int) *Account {
		a := l.OpenLocal()
		for i := range maxSeries {
			m := must(a.Board().Metric(Description{Name: fmt.Sprint("m", i%5), Type: TypeHistogram, Bounds: bounds}))
			must(m.Hold(labelled(fmt.Sprint("/a/path/", generation, "/", i)), bounds)).Distribution()
		}
		return a
	}
	full(1).Retire()
	full(2).Retire()
	live := []*Account{full(3), full(3), full(3), full(3)}
	b.Run("status", func(b *testing.B) {
		for b.Loop() {
			statusOf(&l, live...)
		}
	})
	b.Run("retire", func(b *testing.B) {
		for b.Loop() {
			b.StopTimer()
			a := full(3)
			b.StartTimer()
			a.Retire()
		}
	})
}
