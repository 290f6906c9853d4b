//go:build !linux || prong_portable

package metrics

import (
	"os"

	"github.com/prong/prong/internal/sys"
)

func createBoard() (*os.File, error) {
	return nil, sys.NeedsLinux("a metrics board that processes share")
}
