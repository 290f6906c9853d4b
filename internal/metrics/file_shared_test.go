//go:build linux && !prong_portable

package metrics

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	mmap "github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

func openBoard(t *testing.T, l *Ledger) (*Account, *Board) {
	a := must(l.Open())
	t.Cleanup(a.Retire)
	return a, must(Attach(a.File()))
}

func inherit(f *os.File) *os.File {
	return os.NewFile(uintptr(must(unix.FcntlInt(f.Fd(), unix.F_DUPFD_CLOEXEC, 0))), f.Name())
}

func TestAKilledProcessLosesNoCount(t *testing.T) {
	if os.Getenv("METRICS_TEST_WORKER") != "" {
		serve(must(must(Attach(os.NewFile(3, "board"))).Server("")), 1000, 200)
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
	serve(must(b1.Server("")), 7, 200)
	dead.Retire()
	serve(must(b2.Server("")), 2, 200)

	if err := next.Restore(old.Save()); err != nil {
		t.Fatal(err)
	}
	adopted := must(next.Adopt(inherit(draining.File())))
	serve(must(b2.Server("")), 1, 200)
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
	longer := m.words.appendRecord(recordID{kind: kindUnnamedServer}, wordsIn[httpValues]()+3)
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
	if http := next.retired[recordID{kind: kindUnnamedServer}]; next.retired[future][1] != 42 || http[len(http)-1] != 43 {
		t.Errorf("the next master has %v", next.retired)
	}
}

func TestWhatAnOlderWorkerLacksIsZero(t *testing.T) {
	var l Ledger
	a := must(l.Open())
	defer a.Retire()
	must(mapBoard(a.File(), mmap.RDWR)).words.appendRecord(recordID{kind: kindUnnamedServer}, 1)[0].Store(5)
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
