package master

import (
	"io"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/master/internal/single"
)

// Options says what to run.
type Options struct {
	Conf config.Choice
	// Flags are the app's own, as the command line gave them. The app's verbs ask for them.
	Flags []control.Flag
	// Version names this binary in the status.
	Version string
	// Stdout is told of workers, zones and addresses once the server is ready.
	Stdout io.Writer
	// Single makes the server one process, whatever the conf says.
	Single bool
	// Worker is the worker's whole life in a server that is one process.
	Worker func(*local.Link)
}

// Run is the master. It returns nil once the server has been stopped, or the
// reason why it could not start or could not save a dictionary's keys; either
// way no worker process is left, and the caller should exit.
//
// It takes over the process's signals and, unless it is a
// single process, reaps all its children.
func Run(opts Options) error {
	if !opts.Single && !sys.Portable {
		return runMaster(opts)
	}
	cfg, err := opts.Conf.Load()
	if err != nil {
		return err
	}
	return runSingle(cfg, opts)
}

func runSingle(cfg *config.Config, opts Options) error {
	return single.Run(cfg, opts.Flags, opts.Worker, opts.Version, opts.Stdout)
}
