//go:build !linux || prong_portable

package lifecycle

import (
	"fmt"
	"os"

	"github.com/prong/prong/internal/sys"
)

func underMaster(func(*Runtime) error) int {
	fmt.Fprintln(os.Stderr, sys.NeedsLinux("a worker process"))
	return 1
}

// abandoned cannot tell here, where no verb asks for a profile.
func abandoned(*os.File) bool { return false }
