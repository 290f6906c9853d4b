package worker

import (
	"context"

	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/worker/internal/lifecycle"
)

// Main is a worker's whole life, and returns its exit status. It is for package cmd: an app calls cmd.Main.
// link is nil in a process that a master has started, and otherwise leads to the master in this one.
func Main(setup func(*Worker) error, link *local.Link) (status int) {
	return lifecycle.Main(func(r *lifecycle.Runtime) error { return setup((*Worker)(r)) }, link)
}

// RunVerb is the whole life of a process that runs one of the app's verbs. It is for package cmd: an app calls cmd.Verb.
func RunVerb(ctx context.Context, visit *local.Visit, run func(context.Context, *Worker) error) error {
	return lifecycle.RunVerb(ctx, visit, func(ctx context.Context, r *lifecycle.Runtime) error { return run(ctx, (*Worker)(r)) })
}
