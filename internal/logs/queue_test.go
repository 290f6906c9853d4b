//go:build linux && !prong_portable

package logs

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestLinesForAReaderThatIsAwayAreKeptInOrderOrCounted(t *testing.T) {
	r, f, err := os.Pipe()
	must.OK(t, err)
	defer r.Close()
	defer f.Close()
	w := NewQueue()
	defer close(w.queue)
	w.Replace(f)

	const sent = 3 * backlog
	padding := bytes.Repeat([]byte{'.'}, 1000)
	for i := range sent {
		fmt.Fprintf(w, "%d %s\n", i, padding)
	}
	lost := w.lost.Load()
	if lost == 0 || lost > sent-backlog {
		t.Fatalf("%d of %d lines were dropped", lost, sent)
	}
	lines, last := bufio.NewScanner(r), -1
	for range sent - lost {
		var n int
		lines.Scan()
		if _, err := fmt.Sscan(lines.Text(), &n); err != nil || n <= last || !bytes.HasSuffix(lines.Bytes(), padding) {
			t.Fatalf("after line %d came %q", last, lines.Text())
		}
		last = n
	}
	must.Equal(t, w.TakeLost(), lost)
	must.Equal(t, w.TakeLost(), 0)
}
