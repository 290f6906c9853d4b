//go:build linux && !prong_portable

package httpserver

import (
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// Balances returns those of a generation of workers.
func Balances(t *testing.T, count int) []*Balance {
	f, err := os.Create(filepath.Join(t.TempDir(), "loads"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	if err := f.Truncate(int64(8 * count)); err != nil {
		t.Fatal(err)
	}
	if _, err := AttachBalance(f, 0, count+1); err == nil {
		t.Error("attached a file that is too short")
	}
	all := make([]*Balance, count)
	for slot := range all {
		if all[slot], err = AttachBalance(f, slot, count); err != nil {
			t.Fatal(err)
		}
	}
	return all
}

func TestAWorkerYieldsOnlyToAPeerWithFewerThatStirs(t *testing.T) {
	t.Parallel()
	b := Balances(t, 2)
	bound, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must.OK(t, err)
	defer bound.Close()
	l, err := NewListener(bound, false)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	turn := b[0].newTurn(l)
	yields := func() (n int) {
		for turn.yield() {
			n++
		}
		return n
	}
	b[0].publish(10)
	for _, step := range []struct {
		peer string
		does func()
		want int
	}{
		{"has not started", func() {}, maxYieldsAtStart},
		{"has about as many", func() { b[1].publish(9) }, 0},
		{"has fewer", func() { b[1].publish(2) }, maxYields},
		{"has not stirred since", func() {}, 0},
		{"stirs again", func() { b[1].publish(2) }, maxYields},
		{"drains", b[1].withdraw, 0},
		{"is replaced before it drains", func() {
			b[1].publish(20)
			(&Balance{words: b[1].words, slot: 1}).publish(0)
			b[1].withdraw()
		}, maxYields},
	} {
		step.does()
		if got := yields(); got != step.want {
			t.Errorf("the peer %s: yielded %d times, want %d", step.peer, got, step.want)
		}
	}
}
