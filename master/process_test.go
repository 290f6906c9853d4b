//go:build linux && !prong_portable

package master

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
)

// A signal to the whole group, as from Ctrl-C, may reach the worker first. It says only once that it drains.
func TestOnceHasItsTimeWhicheverHearsOfAStopFirst(t *testing.T) {
	for _, isWorkerFirst := range []bool{false, true} {
		m := &master{}
		p := &process{gen: &generation{cfg: &config.Config{WorkerShutdownTimeout: time.Hour}}, signal: func(unix.Signal) {}, stage: starting}
		begun := time.Now()
		if !isWorkerFirst {
			m.drain(p)
		}
		m.handleMessage(p, workermsg.Message{Type: workermsg.Draining, InOnce: true})
		m.drain(p)
		if allowed := p.deadline.Sub(begun); allowed < time.Hour {
			t.Errorf("the worker is first: %v; it is killed after %v", isWorkerFirst, allowed)
		}
	}
}
