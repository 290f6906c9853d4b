package metrics

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func statusOf(l *Ledger, accounts ...*Account) Status {
	s := Status{Caches: []CacheStatus{{Name: "users"}}}
	for i, a := range accounts {
		s.Workers = append(s.Workers, WorkerStatus{ID: i, PID: os.Getpid(), Account: a})
	}
	l.Fill(&s)
	return s
}

func serve(h *HTTP, n, status int) {
	for range n {
		h.End(h.Begin(), status)
	}
}

func TestCountersOutliveAWorkerButItsConnectionsDoNot(t *testing.T) {
	var l Ledger
	first, b1 := openBoard(t, &l)
	second, b2 := openBoard(t, &l)
	serve(must(b1.Server("")), 3, 200)
	serve(must(b1.Server("")), 2, 404)
	serve(must(b2.Server("")), 1, 503)
	must(b1.Server("")).Opened()
	must(b2.Server("")).Opened()
	must(b2.Server("")).Opened()
	must(b2.Server("")).Closed()
	must(b1.Counter("orders", "Orders.")).Add(4)
	must(b2.Counter("orders_total", "Orders.")).Add(5)

	check := func(s Status, connections uint64) {
		t.Helper()
		h := s.HTTP
		got := []uint64{h.Requests, h.ClientErrors, h.ServerErrors, h.Accepted, h.Connections}
		if want := []uint64{6, 2, 1, 3, connections}; !slices.Equal(got, want) {
			t.Errorf("requests, 4xx, 5xx, accepted, open: got %v, want %v", got, want)
		}
		if want := []CounterStatus{{"orders", "Orders.", 9}}; !slices.Equal(s.Counters, want) {
			t.Errorf("got %v, want %v", s.Counters, want)
		}
	}
	s := statusOf(&l, first, second)
	check(s, 2)
	if w := s.Workers[0]; w.Requests != 5 || w.Connections != 1 || w.Memory == 0 && runtime.GOOS == "linux" {
		t.Errorf("the first worker: %+v", w)
	}
	first.Retire()
	first.Retire()
	check(statusOf(&l, first, second), 1)
}

func TestTotalsNeverGoBackWhileWorkersComeAndGo(t *testing.T) {
	const workers, each = 200, 50
	var l Ledger
	var wg sync.WaitGroup
	for range workers {
		wg.Go(func() {
			a, b := openBoard(t, &l)
			serve(must(b.Server("")), each, 200)
			a.Retire()
		})
	}
	for seen := uint64(0); seen < workers*each; {
		now := statusOf(&l).HTTP.Requests
		if now < seen || now > workers*each {
			t.Fatalf("the total went from %d to %d", seen, now)
		}
		seen = now
	}
	wg.Wait()
}

func FuzzAScribbledBoardDoesNotHarmTheMaster(f *testing.F) {
	f.Add(uint8(wordEnd), ^uint64(0))
	f.Add(uint8(firstRecord), ^uint64(0))
	f.Add(uint8(firstRecord), uint64(0))
	f.Add(uint8(firstRecord), uint64(kindCounter)|0x30<<16)
	f.Fuzz(func(t *testing.T, at uint8, value uint64) {
		b := Detached()
		must(b.Counter("orders", "Orders."))
		b.words[at].Store(value)
		l := Ledger{open: map[*Account]struct{}{{board: mapping{words: b.words}}: {}}}
		for _, c := range statusOf(&l).Counters {
			if !validCounterName(c.Name) {
				t.Errorf("the status has a counter named %q", c.Name)
			}
		}
	})
}

func TestACounterKeepsItsTotalWhenADeployChangesItsHelp(t *testing.T) {
	var l Ledger
	old, b1 := openBoard(t, &l)
	current, b2 := openBoard(t, &l)
	must(b1.Counter("orders", "Earlier.")).Add(1)
	must(b1.Counter("orders_late", "Another.")).Add(7)
	must(b2.Counter("orders", "Later.")).Add(2)
	old.Retire()
	want := []CounterStatus{{"orders", "Later.", 3}, {"orders_late", "Another.", 7}}
	if got := statusOf(&l, current).Counters; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestBadCountersAreRefused(t *testing.T) {
	b := Detached()
	for _, name := range []string{"", "_total", "_a", "9lives", "Orders", "a b", "a\nb", "a<b>c", "é", strings.Repeat("a", 101)} {
		if _, err := b.Counter(name, ""); !errors.Is(err, ErrName) {
			t.Errorf("%q: got %v", name, err)
		}
	}
	if _, err := b.Counter("a", strings.Repeat("h", maxHelp+1)); !errors.Is(err, ErrName) {
		t.Errorf("a long help: got %v", err)
	}
	for i := 0; ; i++ {
		if _, err := b.Counter(fmt.Sprintf("c%0*d", maxCounterName-1, i), strings.Repeat("h", maxHelp)); err != nil {
			if !errors.Is(err, ErrFull) || i < 400 {
				t.Errorf("counter %d: %v", i, err)
			}
			return
		}
	}
}

func TestNamedServersHaveFiguresOfTheirOwnAndAreInTheTotals(t *testing.T) {
	var l Ledger
	dead, b1 := openBoard(t, &l)
	live, b2 := openBoard(t, &l)
	serve(must(b1.Server("")), 1, 200)
	if s := statusOf(&l, dead, live); s.Servers != nil {
		t.Errorf("with no named server: %+v", s.Servers)
	}
	for _, b := range []*Board{b1, b2} {
		serve(must(b.Server("internal")), 2, 500)
		must(b.Server("internal")).Opened()
	}
	dead.Retire()
	s := statusOf(&l, live)
	got := fmt.Sprint(s.HTTP.Requests, s.HTTP.Connections, s.Workers[0].Requests)
	for _, server := range s.Servers {
		got += fmt.Sprintf(", %q %d %d %d", server.Name, server.Requests, server.ServerErrors, server.Connections)
	}
	if want := `5 1 2, "" 1 0 0, "internal" 4 4 1`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
