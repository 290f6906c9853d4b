package changes

import (
	"html/template"
	"io"
	"math"
	"math/big"
	"regexp"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/testutil/must"
)

type record struct {
	Name    string
	Ratio   float64
	When    time.Time
	Bytes   []byte
	Rows    []row
	Pair    [2]*row
	Small   map[string]int
	Large   map[int]*row
	Set     map[int]struct{}
	Wide    map[float64][40]string
	Empty   map[string]int
	Any     any
	Sum     *big.Int
	Label   label
	Lazy    *lazy
	Guarded *guarded
	Counted struct{ Hits atomic.Int64 }
	Page    *template.Template
	Scratch []int `cbor:"-"`
	private
}

type private struct{ secret []int }

type row struct {
	Flag bool
	N    int
	Memo int `cbor:"-"`
	tags []string
}

// label marshals itself, and remembers its text.
type label struct {
	id   int
	text string
}

func (l label) MarshalText() ([]byte, error) { return []byte(strconv.Itoa(l.id)), nil }
func (l *label) UnmarshalText(b []byte) (err error) {
	l.id, err = strconv.Atoi(string(b))
	return err
}

type lazy struct {
	Source string
	once   sync.Once `cbor:"-"`
	re     *regexp.Regexp
}

type guarded struct {
	sync.Mutex
	Seen map[string]bool
}

func newRecord() *record {
	r := &record{
		Name: "ada", Ratio: math.NaN(), When: time.Now(), Bytes: []byte("abc"), Rows: []row{{}, {tags: []string{"a"}}}, Pair: [2]*row{nil, {}},
		Small: map[string]int{}, Large: map[int]*row{}, Set: map[int]struct{}{}, Empty: map[string]int{}, Wide: map[float64][40]string{math.NaN(): {}, 1: {}},
		Any: map[string]any{"list": []any{1, row{tags: []string{"a"}}}}, Sum: big.NewInt(5), Label: label{id: 1},
		Lazy: &lazy{Source: "a+"}, Guarded: &guarded{Seen: map[string]bool{}}, Page: template.Must(template.New("").Parse("<p>{{.}}")),
		Scratch: []int{1}, private: private{[]int{1}},
	}
	for i := range 8 { // which fills a map of one group, so that any store moves its entries
		r.Small[strconv.Itoa(i)] = i
	}
	for i := range 3000 {
		r.Large[i], r.Set[i] = &row{}, struct{}{}
	}
	return r
}

func isFound[V any](spans func(*V) Spans, value V, change func(V)) bool {
	s := spans(&value)
	before := s.sum()
	change(value)
	return s.sum() != before
}

func TestEveryWayToChangeAValueIsFound(t *testing.T) {
	for name, change := range map[string]func(*record){
		"a field":                 func(r *record) { r.Name = "bob" },
		"a time":                  func(r *record) { r.When = r.When.Add(1) },
		"a byte":                  func(r *record) { r.Bytes[2]++ },
		"a slice's length":        func(r *record) { r.Bytes = r.Bytes[:1] },
		"an element's field":      func(r *record) { r.Rows[1].N++ },
		"an unexported slice":     func(r *record) { r.Rows[1].tags[0] = "b" },
		"an array's pointer":      func(r *record) { r.Pair[1].Flag = true },
		"an embedded struct":      func(r *record) { r.secret[0]++ },
		"a full map's element":    func(r *record) { r.Small["3"] = 9 },
		"a large map's element":   func(r *record) { r.Large[1234] = nil },
		"what a map points to":    func(r *record) { r.Large[2999].N++ },
		"a wide element":          func(r *record) { r.Wide[1] = [40]string{39: "a"} },
		"a first key":             func(r *record) { r.Empty["a"] = 0 },
		"a deleted key":           func(r *record) { delete(r.Set, 7) },
		"one key for another":     func(r *record) { delete(r.Set, 7); r.Set[-1] = struct{}{} },
		"within interfaces":       func(r *record) { r.Any.(map[string]any)["list"].([]any)[1].(row).tags[0] = "b" },
		"arithmetic in place":     func(r *record) { r.Sum.Add(r.Sum, r.Sum) },
		"one that marshals":       func(r *record) { r.Label = label{id: 2} },
		"beside a lock left out":  func(r *record) { r.Lazy.Source = "b" },
		"a pointer to what locks": func(r *record) { r.Guarded = nil },
	} {
		if !isFound(Decoded, newRecord(), change) {
			t.Errorf("%s: not found", name)
		}
	}
}

func TestRightUsesAreNoChange(t *testing.T) {
	for name, use := range map[string]func(*record){
		"reading": func(r *record) {
			for k := range r.Large {
				_ = r.Set[k]
			}
			_, _ = r.When.Local().String(), r.Sum.String()
			runtime.GC()
		},
		"fields left out":   func(r *record) { r.Scratch[0], r.Scratch, r.Rows[0].Memo = 2, nil, 1 },
		"a remembered text": func(r *record) { r.Label.text = "1" },
		"once":              func(r *record) { r.Lazy.once.Do(func() { r.Lazy.re = regexp.MustCompile(r.Lazy.Source) }) },
		"under a lock":      func(r *record) { r.Guarded.Lock(); r.Guarded.Seen["a"] = true },
		"an atomic":         func(r *record) { r.Counted.Hits.Add(1) },
		"a template":        func(r *record) { must.OK(t, r.Page.Execute(io.Discard, 1)) },
	} {
		if isFound(Decoded, newRecord(), use) || isFound(AppMade, newRecord(), use) {
			t.Errorf("%s: taken for a change", name)
		}
	}
	must.Equal(t, isFound(Decoded, row{}, func(r row) { r.N++; _ = r }), false)
}

func TestWhatTheAppMadeIsFollowedOnlyThroughSlices(t *testing.T) {
	must.Equal(t, isFound(AppMade, newRecord(), func(r *record) { r.Rows[0].N++ }), true)
	must.Equal(t, isFound(AppMade, any(map[string]int{}), func(m any) { m.(map[string]int)["a"] = 1 }), true)
	must.Equal(t, isFound(AppMade, newRecord(), func(r *record) { r.Small["a"], r.Pair[1].N = 1, 1 }), false)

	type ring []ring
	cycle := make(ring, 2)
	cycle[0], cycle[1] = cycle, cycle
	must.Equal(t, isFound(AppMade, cycle, func(r ring) { r[1] = nil }), true)
}

func TestACheckSurvivesAWriterAtWork(t *testing.T) {
	r := newRecord()
	s := Decoded(&r)
	var writer sync.WaitGroup
	var done atomic.Bool
	writer.Go(func() {
		for i := 0; !done.Load(); i++ {
			r.Large[i%9000], r.Any, r.Rows = nil, i, make([]row, i%3)
		}
	})
	defer writer.Wait()
	defer done.Store(true)
	for range 20 {
		before := s.sum()
		must.Eventually(t, "the writer's next change", func() bool { return s.sum() != before })
	}
}

// newFinder's items are their values.
func newFinder(t *testing.T) (*Finder[[]byte], chan cacheopt.Change) {
	reports := make(chan cacheopt.Change, 1000)
	f := NewFinder[[]byte](&cacheopt.Owner{Changed: func(c cacheopt.Change) { reports <- c }}, "c", "T")
	t.Cleanup(f.Close)
	return f, reports
}

func watchNew(f *Finder[[]byte], key string, size int) *[]byte {
	item := new(make([]byte, size))
	f.Watch(item, key, Decoded(item), int64(size))
	return item
}

func TestReportsAreBoundedAndCountWhatTheyLeaveOut(t *testing.T) {
	f, reports := newFinder(t)
	change := func() {
		item := watchNew(f, "k", 1)
		(*item)[0]++
		f.Read("k", item)
		f.Left(item)
	}
	f.periodEnds = time.Now().Add(time.Hour)
	for range maxReports + 5 {
		change()
	}
	must.Equal(t, len(reports), maxReports)
	for range maxReports {
		<-reports
	}
	f.periodEnds = time.Time{}
	change()
	must.Equal(t, must.Receive(t, reports), cacheopt.Change{Cache: "c", Key: "k", Type: "T", NotReported: 5})
}

func TestReadsPassOverALargeValueOnceTheAllowanceIsSpent(t *testing.T) {
	f, reports := newFinder(t)
	large, small := watchNew(f, "large", 1<<20), watchNew(f, "small", 100)
	for f.affords(f.watchOf(large)) {
	}
	f.paidUntil = f.paidUntil.Add(time.Hour)
	(*large)[0], (*small)[0] = 1, 1
	f.Read("large", large)
	f.Read("small", small)
	must.Equal(t, must.Receive(t, reports).Key, "small")
	f.Left(large)
	must.Equal(t, must.Receive(t, reports).Key, "large")
}

func TestWatchesDoNotPileUpBetweenCollections(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	f, _ := newFinder(t)
	for range 10 {
		item := new([]byte{1})
		f.Watch(item, "k", Decoded(item), collectEvery)
	}
	must.Eventually(t, "the old watches are gone", func() bool { return countWatches(f) <= 2 })
}

func countWatches(f *Finder[[]byte]) (n int) {
	for range f.watches.Range {
		n++
	}
	return n
}

func TestAnItemThatNobodyHasIsCheckedAndForgotten(t *testing.T) {
	f, reports := newFinder(t)
	(*watchNew(f, "k", 1))[0]++
	watchNew(f, "k", 1)
	must.Eventually(t, "one watch is left", func() bool {
		runtime.GC()
		return countWatches(f) == 1
	})
	must.Equal(t, len(reports), 1)
}
