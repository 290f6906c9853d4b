package metrics

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	mmap "github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func openBoard(t *testing.T, l *Ledger) (*Account, *Board) {
	a := must(l.Open())
	t.Cleanup(a.Retire)
	return a, must(Attach(a.File()))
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

func inherit(f *os.File) *os.File {
	return os.NewFile(uintptr(must(unix.FcntlInt(f.Fd(), unix.F_DUPFD_CLOEXEC, 0))), f.Name())
}

func TestCountersOutliveAWorkerButItsConnectionsDoNot(t *testing.T) {
	var l Ledger
	first, b1 := openBoard(t, &l)
	second, b2 := openBoard(t, &l)
	serve(b1.HTTP(), 3, 200)
	serve(b1.HTTP(), 2, 404)
	serve(b2.HTTP(), 1, 503)
	b1.HTTP().Opened()
	b2.HTTP().Opened()
	b2.HTTP().Opened()
	b2.HTTP().Closed()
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
	if w := s.Workers[0]; w.Requests != 5 || w.Connections != 1 || w.Memory == 0 {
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
			serve(b.HTTP(), each, 200)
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

func TestAKilledProcessLosesNoCount(t *testing.T) {
	if os.Getenv("METRICS_TEST_WORKER") != "" {
		serve(must(Attach(os.NewFile(3, "board"))).HTTP(), 1000, 200)
		fmt.Println("served")
		must(io.ReadAll(os.Stdin))
		return
	}
	var l Ledger
	a := must(l.Open())
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env, cmd.ExtraFiles = append(os.Environ(), "METRICS_TEST_WORKER=1"), []*os.File{a.File()}
	defer must(cmd.StdinPipe()).Close()
	out := bufio.NewReader(must(cmd.StdoutPipe()))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	line, _ := out.ReadString('\n')
	if err := errors.Join(cmd.Process.Kill(), cmd.Wait()); line != "served\n" || err == nil {
		t.Fatalf("the worker said %q and ended with %v", line, err)
	}
	a.Retire()
	if got := statusOf(&l).HTTP.Requests; got != 1000 {
		t.Errorf("got %d requests, want 1000", got)
	}
}

func TestTheNextMasterCarriesOnFromTheSameTotals(t *testing.T) {
	var old, next Ledger
	dead, b1 := openBoard(t, &old)
	draining, b2 := openBoard(t, &old)
	serve(b1.HTTP(), 7, 200)
	dead.Retire()
	serve(b2.HTTP(), 2, 200)

	if err := next.Restore(old.Save()); err != nil {
		t.Fatal(err)
	}
	adopted := must(next.Adopt(inherit(draining.File())))
	serve(b2.HTTP(), 1, 200)
	adopted.Retire()
	if got := statusOf(&next).HTTP.Requests; got != 10 {
		t.Errorf("got %d requests, want 10", got)
	}
}

func TestWhatANewerWorkerAddsIsSkippedAndKeptForANewerMaster(t *testing.T) {
	var l Ledger
	a := must(l.Open())
	m := must(mapBoard(a.File(), mmap.RDWR))
	future := recordID{99, "later"}
	m.words.appendRecord(future, 2)[1].Store(42)
	longer := m.words.appendRecord(recordID{kind: kindHTTP}, wordsIn[httpValues]()+3)
	longer[0].Store(5)
	longer[len(longer)-1].Store(43)
	a.Retire()

	if got := statusOf(&l).HTTP.Requests; got != 5 {
		t.Errorf("got %d requests, want 5", got)
	}
	var next Ledger
	if err := next.Restore(l.Save()); err != nil {
		t.Fatal(err)
	}
	if http := next.retired[recordID{kind: kindHTTP}]; next.retired[future][1] != 42 || http[len(http)-1] != 43 {
		t.Errorf("the next master has %v", next.retired)
	}
}

func TestWhatAnOlderWorkerLacksIsZero(t *testing.T) {
	var l Ledger
	a := must(l.Open())
	defer a.Retire()
	must(mapBoard(a.File(), mmap.RDWR)).words.appendRecord(recordID{kind: kindHTTP}, 1)[0].Store(5)
	if h := statusOf(&l, a).HTTP; h.Requests != 5 || h.ClientErrors != 0 {
		t.Errorf("got %+v", h)
	}
}

func TestUnknownFormatsAreRefused(t *testing.T) {
	var l Ledger
	for _, saved := range []string{`{"version":2}`, `{}`, `[`} {
		if err := l.Restore([]byte(saved)); !errors.Is(err, ErrFormat) {
			t.Errorf("Restore(%s): got %v", saved, err)
		}
	}
	a, b := openBoard(t, &l)
	b.words[wordVersion].Store(version + 1)
	if _, err := Attach(a.File()); !errors.Is(err, ErrFormat) {
		t.Errorf("a later version: got %v", err)
	}
	path := filepath.Join(t.TempDir(), "text")
	if err := os.WriteFile(path, []byte("not a board"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := l.Adopt(must(os.Open(path))); !errors.Is(err, ErrFormat) {
		t.Errorf("another file: got %v", err)
	}
}

func TestABoardCannotBeShrunkUnderTheMaster(t *testing.T) {
	a, _ := openBoard(t, new(Ledger))
	if err := a.File().Truncate(0); err == nil {
		t.Error("the board was truncated")
	}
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
