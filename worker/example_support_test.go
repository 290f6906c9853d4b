package worker_test

import (
	"fmt"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

// start is workertest.Start for an example, which has no *testing.T.
func start(conf string, setup func(*worker.Worker) error) (app *workertest.Server, stop func()) {
	t := new(exampleT)
	return workertest.Start(t, conf, setup), func() {
		for _, cleanup := range slices.Backward(t.cleanups) {
			cleanup()
		}
	}
}

type exampleT struct {
	testing.TB
	cleanups []func()
}

func (t *exampleT) Helper()                           {}
func (t *exampleT) Output() io.Writer                 { return os.Stderr }
func (t *exampleT) Cleanup(f func())                  { t.cleanups = append(t.cleanups, f) }
func (t *exampleT) Fatal(args ...any)                 { panic(fmt.Sprint(args...)) }
func (t *exampleT) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
