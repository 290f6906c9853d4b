package worker

import (
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/worker/internal/lifecycle"
)

// Main is a worker's whole life, and returns its exit status. It is for package cmd: an app calls cmd.Main.
// link is nil in a process that a master has started, and otherwise leads to the master in this one.
func Main(setup func(*Worker) error, link *local.Link) (status int) {
	return lifecycle.Main(func(r *lifecycle.Runtime) error { return setup((*Worker)(r)) }, link)
}
