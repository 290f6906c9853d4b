package metrics

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	assert "github.com/prong/prong/internal/testutil/must"
)

var update = flag.Bool("update", false, "rewrite the golden file")

// markedBoard gives every value a number of its own, so that moving one shows.
func markedBoard(t *testing.T, l *Ledger) (*Account, *Board) {
	a, b := openBoard(t, l)
	h := must(b.Server("")).values
	h.requests.Store(101)
	h.clientErrors.Store(102)
	h.serverErrors.Store(103)
	h.rejected.Store(104)
	h.panics.Store(105)
	h.opened.Store(107)
	h.closed.Store(106)
	must(b.Server("")).observe(time.Second, 108)

	c := must(b.cache("users", kindCache))
	c.L1.Store(201)
	c.L2.Store(202)
	c.L3.Store(203)
	c.Stale.Store(204)
	c.Misses.Store(205)
	c.Loads.Store(206)
	c.LoadErrors.Store(207)
	c.Waits.Store(208)
	c.LockTimeouts.Store(209)
	c.Writes.Store(210)
	c.LoadNanos.Store(211e9)
	c.LoadTime[len(cacheopt.LoadBounds)].Store(212)

	must(b.Counter("orders", "Orders placed.")).Add(301)
	return a, b
}

// Masters of earlier releases read boards and saved totals, so the golden file
// may gain values but must never change one.
func TestTheStoredFormatsAreAsReleased(t *testing.T) {
	var l Ledger
	a, b := markedBoard(t, &l)
	var got strings.Builder
	fmt.Fprintf(&got, "request bounds %v\nload bounds %v\n", latencyBounds, cacheopt.LoadBounds)
	for i := range b.words[wordEnd].Load() {
		if w := b.words[i].Load(); w != 0 {
			fmt.Fprintf(&got, "word %2d  %016x\n", i, w)
		}
	}
	a.Retire()
	fmt.Fprintf(&got, "saved %s\n", l.Save())

	const path = "testdata/board.txt"
	if *update {
		if err := os.WriteFile(path, []byte(got.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want := must(os.ReadFile(path)); got.String() != string(want) {
		t.Errorf("got:\n%s\nwant:\n%s", &got, want)
	}
}

func TestEveryValueReachesItsFieldOfTheStatus(t *testing.T) {
	var l Ledger
	a, _ := markedBoard(t, &l)
	hasEveryMark(t, statusOf(&l, a), 1)
}

func TestThePinnedBoardAndTotalsAreRead(t *testing.T) {
	var running, restored Ledger
	a, b := openBoard(t, &running)
	for line := range strings.Lines(string(must(os.ReadFile("testdata/board.txt")))) {
		var i, word uint64
		if _, err := fmt.Sscanf(line, "word %d %x", &i, &word); err == nil {
			b.words[i].Store(word)
		} else if saved, ok := strings.CutPrefix(line, "saved "); ok {
			assert.OK(t, restored.Restore([]byte(saved)))
		}
	}
	hasEveryMark(t, statusOf(&running, a), 1)
	hasEveryMark(t, statusOf(&restored), 0) // a worker that has ended has no connection open
}

// hasEveryMark asserts that s shows what markedBoard counted.
func hasEveryMark(t *testing.T, s Status, connections int) {
	t.Helper()
	h, c := s.HTTP, s.Caches[0]
	got := fmt.Sprint(h.Requests, h.ClientErrors, h.ServerErrors, h.Rejected, h.Panics, h.Accepted, h.Connections, h.Latency.Sum,
		c.L1, c.L2, c.L3, c.Stale, c.Misses, c.Loads, c.LoadErrors, c.Waits, c.LockTimeouts, c.Writes, c.LoadTime.Sum, total(c.LoadTime.Counts))
	if want := fmt.Sprintf("101 102 103 104 105 107 %d 108 201 202 203 204 205 206 207 208 209 210 211 212", connections); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestACachesMishapsReachTheStatusAndOutliveTheWorker(t *testing.T) {
	var l Ledger
	a, b := openBoard(t, &l)
	m := must(b.Cache("users", false))
	m.Unstored.Store(1)
	m.BusPurges.Store(2)
	m.Failed.Store(3)
	if stored := fmt.Sprint(a.read()[recordID{kindCacheMishaps, "users"}]); !strings.HasPrefix(stored, "[1 2 3") {
		t.Errorf("the record's values have moved: %s", stored)
	}
	a.Retire()
	if c := statusOf(&l).Caches[0]; c.Unstored != 1 || c.BusPurges != 2 || c.Failed != 3 {
		t.Errorf("got %+v", c)
	}
}

func TestEveryCounterOfACacheLiesOnTheBoardOnce(t *testing.T) {
	var l Ledger
	a, b := openBoard(t, &l)
	c := must(b.Cache("users", true))
	counters := c.LoadTime[:]
	for _, field := range reflect.ValueOf(*c).Fields() {
		if counter, ok := field.Interface().(*atomic.Uint64); ok {
			counters = append(counters, counter)
		}
	}
	for _, counter := range counters {
		counter.Add(1)
	}
	var stored []uint64
	for id, values := range a.read() {
		if id.name == "users" {
			stored = append(stored, values...)
		}
	}
	if !slices.Equal(stored, slices.Repeat([]uint64{1}, len(counters))) {
		t.Errorf("%d counters were stored as %v", len(counters), stored)
	}
	must(b.Cache("local", false))
	s := Status{Caches: []CacheStatus{{Name: "users"}, {Name: "local"}}}
	l.Fill(&s)
	if s.Caches[0].Remote == nil || s.Caches[1].Remote != nil {
		t.Errorf("the remote levels are %v and %v", s.Caches[0].Remote, s.Caches[1].Remote)
	}
}
