//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// startLines starts testdata/app/lines.go, whose listener has a shared socket, one for each worker and a unix one.
func startLines(t *testing.T, top, http string) (s *harness.Server, addrs []string) {
	shared, own := harness.FreeAddr(t), harness.FreeAddr(t)
	s = harness.Start(t, harness.App(t, "lines"), fmt.Sprintf(`%s http { %s
		server { listen {{addr}}; }
		server lines { listen %s; listen %s reuseport; listen unix:{{dir}}/l.sock; }
	}`, top, http, shared, own))
	return s, []string{shared, own, filepath.Join(s.Dir, "l.sock")}
}

func dialLines(addr string) (net.Conn, error) {
	if filepath.IsAbs(addr) {
		return net.Dial("unix", addr)
	}
	return net.Dial("tcp", addr)
}

func sayLine(c net.Conn, line string) (pid int, err error) {
	_ = c.SetDeadline(time.Now().Add(must.Patience)) // the write reports a closed connection
	if _, err = fmt.Fprintln(c, line); err == nil {
		_, err = fmt.Fscanln(c, &pid)
	}
	return pid, err
}

// holdLine returns a connection that has been answered, and who answered it.
func holdLine(t *testing.T, addr, line string) (net.Conn, int) {
	t.Helper()
	c, err := dialLines(addr)
	must.OK(t, err)
	t.Cleanup(func() { c.Close() })
	pid, err := sayLine(c, line)
	must.OK(t, err)
	return c, pid
}

func TestALineProtocolLosesNoConnection(t *testing.T) {
	t.Parallel()
	s, addrs := startLines(t, "worker_processes 4; worker_shutdown_timeout 1h;", "")
	var pool []net.Conn
	must.Eventually(t, "connections on every worker", func() bool {
		c, _ := holdLine(t, addrs[0], "hello")
		pool = append(pool, c)
		status := s.Status()
		for _, w := range status.Workers {
			if w.Connections == 0 {
				return false
			}
		}
		return true
	})
	for _, c := range pool {
		c.Close()
	}
	held, old := holdLine(t, addrs[0], "later")

	var load sync.WaitGroup
	var stop atomic.Bool
	var answered atomic.Int64
	endLoad := func() { stop.Store(true); load.Wait() }
	defer endLoad()
	for _, addr := range addrs {
		load.Go(func() {
			for ; !stop.Load(); time.Sleep(2 * time.Millisecond) {
				c, err := dialLines(addr)
				if err == nil {
					_, err = sayLine(c, "hello")
					c.Close()
				}
				if err != nil {
					t.Error(addr, err)
					return
				}
				answered.Add(1)
			}
		})
	}
	for _, verb := range []string{"reload", "upgrade", "reload"} {
		s.MustRun(verb)
		before := answered.Load()
		must.Eventually(t, "more answers", func() bool { return answered.Load() > before+10 || t.Failed() })
	}
	endLoad()

	// The old worker waits for its connection, and then for a call of w.Go that begins in the drain.
	pid, err := sayLine(held, "later")
	must.OK(t, err)
	must.Equal(t, pid, old)
	held.Close()
	s.WriteFile("later.open", nil, 0o644)
	harness.AwaitExit(t, old)
	must.Equal(t, strings.Count(s.Log(), "context=<nil>"), 2)
	must.Equal(t, strings.Contains(s.Log(), "call of w.Go"), false)

	killed := s.AwaitWorkers(4)[0]
	s.SignalWorker(killed, syscall.SIGKILL)
	workers := s.AwaitWorkers(4, killed)
	for _, addr := range slices.Repeat(addrs, 10) {
		c, pid := holdLine(t, addr, "hello")
		must.Equal(t, slices.Contains(workers, pid), true)
		c.Close()
	}
	s.Stop()
}

func TestWorkersThatDoNotAcceptHoldUpNoOther(t *testing.T) {
	t.Parallel()
	s, addrs := startLines(t, "worker_processes 4;", "set only 1;")
	// Each request changes a worker's load, which shows the others that it is alive.
	var load sync.WaitGroup
	var stop atomic.Bool
	defer func() { stop.Store(true); load.Wait() }()
	load.Go(func() {
		for ; !stop.Load(); time.Sleep(time.Millisecond) {
			_, _ = harness.Fetch(nil, "GET", s.URL, "") // only the connection matters
		}
	})
	only := s.Workers()[1]
	// A worker that left connections to the others would take one only when they all paused, so these would take minutes.
	end := time.Now().Add(must.Patience)
	for i := range 300 {
		_, pid := holdLine(t, addrs[0], "hello")
		must.Equal(t, pid, only)
		if time.Now().After(end) {
			t.Fatalf("the one worker that accepts has taken only %d connections", i)
		}
	}
}

func TestAListenerOutlastsALackOfDescriptors(t *testing.T) {
	t.Parallel()
	s, addrs := startLines(t, "worker_processes 1; worker_rlimit_nofile 100;", "")
	var flood []net.Conn
	for range 110 {
		c, err := dialLines(addrs[0])
		must.OK(t, err)
		defer c.Close()
		flood = append(flood, c)
	}
	s.WaitLog("out of descriptors")
	for _, c := range flood[:100] {
		c.Close()
	}
	must.OK(t, must.Err(sayLine(flood[109], "hello")))
}

func TestAListenerInOneProcess(t *testing.T) {
	t.Parallel()
	addr := harness.FreeAddr(t)
	s := harness.Start(t, harness.App(t, "lines"), `master_process off; worker_shutdown_timeout 100ms;
		http { server { listen {{addr}}; } server lines { listen `+addr+`; } }`)
	_, pid := holdLine(t, addr, "later")
	must.Equal(t, pid, s.PID)
	must.OK(t, s.Tell(control.Stop))
	must.Equal(t, s.Wait(), 0)
	must.Say(t, s.Log(), "cut a connection that the app had not closed", "cut a call of w.Go short", "func=main.serveLines.func1")
}
