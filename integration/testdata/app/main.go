// Command app is the app of the integration tests. It is built once, and harness.App makes a copy of it
// for each of its parts, with the part's name appended to the binary.
package main

import (
	"errors"
	"os"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

var parts = map[string]func(*worker.Worker) error{
	"lifecycle": setupLifecycle, "jobs": setupJobs, "servers": setupServers, "observed": setupObserved,
	"keys": setupKeys, "lines": setupLines, "state": setupState, "rates": setupRates, "values": setupValues, "fields": setupFields,
	"limits": setupLimits,
}

func main() {
	part := appended("part")
	switch part {
	case "zonepeer":
		must(zonePeer(os.Args[1], os.Args[2]))
	case "service":
		new(service).main()
	case "pages":
		cmd.Main(setupPages, cmd.Verb("retag", "Invalidate tags", retag))
	case "fleet":
		cmd.Main(setupFleet, cmd.Verb("revoke", "Delete keys", revoke))
	default:
		cmd.Main(parts[part])
	}
}

// appended returns the value in a line "KEY VALUE" that a test has appended to this binary. That makes
// a different binary without the cost of another build.
func appended(key string) string {
	f, err := os.Open("/proc/self/exe")
	must(err)
	defer f.Close()
	info, err := f.Stat()
	must(err)
	tail := make([]byte, 128)
	_, err = f.ReadAt(tail, info.Size()-int64(len(tail)))
	must(err)
	_, rest, _ := strings.Cut(string(tail), "\n"+key+" ")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

// handle answers an error with 500, or with 404 for a missing key.
func handle(w *worker.Worker, pattern string, h func(ctx *fasthttp.RequestCtx) error) {
	w.Handle(pattern, func(ctx *fasthttp.RequestCtx) {
		switch err := h(ctx); {
		case errors.Is(err, shm.ErrNotFound):
			ctx.Error(err.Error(), fasthttp.StatusNotFound)
		case err != nil:
			ctx.Error(err.Error(), fasthttp.StatusInternalServerError)
		}
	})
}

// passGate says that it has arrived, and waits for the test to open the gate.
func passGate(name string) {
	must(os.WriteFile(name+".reached", nil, 0o644))
	awaitFile(name + ".open")
}

func awaitFile(name string) {
	for !exists(name) {
		time.Sleep(2 * time.Millisecond)
	}
}

// exists looks in the working directory, which is the server's folder.
func exists(name string) bool {
	_, err := os.Stat(name)
	return err == nil
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}
