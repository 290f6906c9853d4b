package worker

import (
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/worker/internal/lifecycle"
)

// Only cmd.Main starts a worker. It finds the way in through an internal package, since an exported
// function here would be one that no app can use.
func init() { local.WorkerMain = run }

func run(setup any) (status int) {
	appSetup := setup.(func(*Worker) error)
	return lifecycle.Main(func(r *lifecycle.Runtime) error { return appSetup((*Worker)(r)) })
}
