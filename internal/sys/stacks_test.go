package sys_test

import (
	"path"
	"slices"
	"testing"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/testutil/must"
)

//go:noinline
func numbered(n uint64, f func()) uint64 {
	f()
	return n
}

func TestADumpShowsWhatTheGoroutineItselfSees(t *testing.T) {
	var own, dumped []sys.Frame
	numbered(0xc0ffee, func() {
		own = sys.Callers()
		for _, stack := range sys.Stacks(1 << 20) {
			if stack.FirstArgument("/sys_test.numbered") == 0xc0ffee {
				dumped = stack.Frames()
			}
		}
	})
	must.Equal(t, path.Base(own[1].Function), "sys_test.numbered")
	must.Match(t, own[1].Place, `^stacks_test\.go:\d+$`)
	must.Equal(t, slices.Contains(dumped, own[1]), true)
}
