package master

import (
	"io"
	"os"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/master/internal/single"
)

// Options says what to run.
type Options struct {
	// Conf is the path of the conf file, as conf.Load takes it.
	Conf string
	// Version names this binary in the status.
	Version string
	// Stdout is told of workers, zones and addresses once the server is ready.
	// Nil means os.Stdout.
	Stdout io.Writer
}

// Run is the master. It returns nil once the server has been stopped, or the
// reason why it could not start or could not save a dictionary's keys; either
// way no worker process is left, and the caller should exit.
//
// It takes over the process's signals and, unless it is a
// single process, reaps all its children.
func Run(opts Options) error {
	if opts.Stdout == nil {
		opts.Stdout = os.Stdout
	}
	if !local.Program.Single && !sys.Portable {
		return runMaster(opts)
	}
	cfg, err := config.Load(opts.Conf)
	if err != nil {
		return err
	}
	return single.Run(single.Options{Version: opts.Version, Stdout: opts.Stdout}, cfg)
}
