//go:build !linux || prong_portable

package master

import "github.com/prong/prong/internal/sys"

func runMaster(Options) error { return sys.NeedsLinux("a master process") }
