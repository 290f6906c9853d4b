//go:build linux && !prong_portable

package integration

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestDeadWorkerIsReplacedFromItsOwnGeneration(t *testing.T) {
	t.Parallel()
	s := newLife(t, lifeConf{workers: 1, http: "set tag first;", server: "listen {{addr}} reuseport;"})
	s.deploy("first")
	s.Start()
	s.Do("PUT", "/zone/data/k", "kept")
	s.deploy("second")
	s.WriteConf("nonsense")

	old := s.who().PID
	s.PauseWorker(old)
	queued := harness.NewPlainClient(t, s.Addr)
	must.OK(t, queued.Send("GET", "/who"))
	killed := time.Now()
	s.SignalWorker(old, syscall.SIGKILL)
	id := s.identify(queued.Receive())
	t.Logf("the queued request was answered %v after the kill", time.Since(killed))
	if id.PID == old || id.Edition != "first" || id.Tag != "first" {
		t.Errorf("got %+v after killing pid %d", id, old)
	}
	if got := s.Get("/zone/data/k").Body; got != "kept" {
		t.Errorf("the zone holds %q", got)
	}
	if n := s.Status().WorkerRestarts; n != 1 {
		t.Errorf("the status counts %d restarts", n)
	}
	must.Say(t, s.Log(), "was killed by SIGKILL")
}

func TestWorkerThatIsToldToStopDrainsAndIsReplaced(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{workers: 1, http: lifePatient})
	old := s.who().PID
	outcome := s.holdRequest()
	s.SignalWorker(old, syscall.SIGTERM)
	must.Eventually(t, "a replacement answers", func() bool { return s.who().PID != old })
	s.openGate("request")
	s.identify(outcome())
	s.AwaitWorkers(1, old)
}

func TestSlotThatKeepsDyingBacksOffAndRecovers(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{})
	workers := s.Workers()
	broken := s.WriteFile("broken", nil, 0o644)
	began := time.Now()
	s.SignalWorker(workers[0], syscall.SIGKILL)
	must.Eventually(t, "seven tries", func() bool { return strings.Count(s.Log(), "broken for now") >= 7 })
	if took, least := time.Since(began), (20+40+80+160+320+640)*time.Millisecond; took < least {
		t.Errorf("seven tries took %v, less than the pauses between them", took)
	}
	if id := s.who(); id.PID != workers[1] {
		t.Errorf("got %+v, want the other worker", id)
	}
	must.OK(t, os.Remove(broken))
	s.AwaitWorkers(2, workers[0])
}

func TestSilentWorkerIsReplacedButAPausedServerIsNot(t *testing.T) {
	t.Parallel()
	const timeout = 2 * time.Second
	s := startLife(t, lifeConf{top: fmt.Sprintf("worker_timeout %v;", timeout)})
	workers := s.Workers()

	must.OK(t, syscall.Kill(-s.PID, syscall.SIGSTOP)) // as Ctrl-Z does
	time.Sleep(timeout + timeout/4)
	must.OK(t, syscall.Kill(-s.PID, syscall.SIGCONT))
	s.who()

	s.SignalWorker(workers[0], syscall.SIGSTOP)
	if now := s.AwaitWorkers(2, workers[0]); now[1] != workers[1] {
		t.Errorf("the healthy worker was replaced too: %v became %v", workers, now)
	}
	must.Say(t, s.Log(), "was silent for worker_timeout")
}

func TestWorkerPastItsMemoryIsDrainedAndReplaced(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{workers: 1, top: "worker_max_memory 150m;", http: lifePatient})
	old := s.who().PID
	outcome := s.holdRequest()
	s.Do("POST", "/hoard", "")
	must.Eventually(t, "a replacement answers", func() bool { return s.who().PID != old })
	s.openGate("request")
	s.identify(outcome())
	s.AwaitWorkers(1, old)
	must.Say(t, s.Log(), "past worker_max_memory")
}

func TestMasterSleepsWhileWorkersServe(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{top: "worker_timeout 0; error_log error.log;"}) // in the folder of the pid file
	s.MustRun("upgrade")                                                       // inherited sockets are the likelier to end up in its poller
	s.AwaitWorkers(2)
	wakeUps := func() (total int) {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", s.PID))
		for _, thread := range threads {
			var id, n int
			_, _ = fmt.Sscan(filepath.Base(thread), &id)
			_, _ = fmt.Sscan(harness.ProcField(t, id, "voluntary_ctxt_switches"), &n)
			total += n
		}
		return total
	}
	must.Eventually(t, "50 connections that do not wake the master", func() bool {
		before := wakeUps()
		for range 50 {
			s.who()
			s.Do("POST", "/log", "a line")
			time.Sleep(2 * time.Millisecond)
		}
		return wakeUps() == before
	})
}

func TestWorkersGetTheirCPUsAndFileLimit(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{top: "worker_cpu_affinity auto; worker_rlimit_nofile 777; events { worker_connections 100; }"})
	var cpus []string
	for _, pid := range s.Workers() {
		threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
		cpu := harness.ProcField(t, pid, "Cpus_allowed_list")
		for _, thread := range threads {
			var id int
			_, _ = fmt.Sscan(thread.Name(), &id)
			if got := harness.ProcField(t, id, "Cpus_allowed_list"); got != cpu || strings.ContainsAny(got, ",-") {
				t.Errorf("a thread of pid %d may run on %s, its first on %s", pid, got, cpu)
			}
		}
		cpus = append(cpus, cpu)
		var limit unix.Rlimit
		must.OK(s.t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, nil, &limit))
		if limit.Cur != 777 {
			t.Errorf("pid %d may open %d files", pid, limit.Cur)
		}
	}
	if runtime.NumCPU() > 1 && cpus[0] == cpus[1] {
		t.Errorf("both workers are on CPU %s", cpus[0])
	}
	if got, want := harness.ProcField(t, s.PID, "Cpus_allowed_list"), harness.ProcField(t, os.Getpid(), "Cpus_allowed_list"); got != want {
		t.Errorf("the master is left on %s, not %s", got, want)
	}
}

func TestWorkersDropRoot(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{top: "user 54321 54322; error_log private/error.log; pid private/app.pid;", http: lifeCache})
	s.PIDFile = filepath.Join(s.Dir, "private/app.pid")
	if os.Geteuid() != 0 {
		must.Say(t, s.ReadFile("private/error.log"), "has no effect")
		return
	}
	s.MustRun("upgrade")
	killed := s.Workers()[0]
	s.SignalWorker(killed, syscall.SIGKILL)
	for _, pid := range s.AwaitWorkers(2, killed) {
		got := []string{harness.ProcField(t, pid, "Uid"), harness.ProcField(t, pid, "Gid"), harness.ProcField(t, pid, "Groups"), harness.ProcField(t, pid, "CapEff")}
		if want := []string{"54321 54321 54321 54321", "54322 54322 54322 54322", "", "0000000000000000"}; !slices.Equal(got, want) {
			t.Errorf("pid %d has %q, want %q", pid, got, want)
		}
	}
	must.Say(t, s.Get("/cache/k").Body, "k from load 1")
	must.OK(t, os.Remove(filepath.Join(s.Dir, "private/error.log")))
	s.MustRun("reopen")
	s.Do("POST", "/log", "written without root")
	must.Say(t, s.ReadFile("private/error.log"), "written without root")
}

func TestNothingOfTheMastersReachesAHandlersChild(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{workers: 1, http: lifeCache + "access_log access.log; admin_listen {{admin}};"}, "NOTIFY_SOCKET=nobody.sock")
	if info, err := os.Stat(s.PIDFile + ".sock"); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the control socket is %v, %v", info, err)
	}
	for _, verb := range []string{"reopen", "upgrade"} {
		s.MustRun(verb)
		heir := s.Get("/heir").Body
		var blocked, ignored uint64
		if _, err := fmt.Sscanf(heir[max(0, strings.LastIndex(heir, "SigBlk:")):], "SigBlk: %x\nSigIgn: %x", &blocked, &ignored); err != nil {
			t.Fatalf("%v in:\n%s", err, heir)
		}
		for _, sig := range []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGPIPE, syscall.SIGTERM} {
			if (blocked|ignored)>>(sig-1)&1 != 0 {
				t.Errorf("after %s a child of the worker is deaf to %v", verb, sig)
			}
		}
		for _, leak := range []string{"memfd:", "socket:", "access.log", "prong.pid", "/lifecycle\n", "PRONG_WORKER", "PRONG_HANDOVER", "NOTIFY_SOCKET"} {
			if strings.Contains(heir, leak) {
				t.Errorf("after %s a child of the worker has %q", verb, leak)
			}
		}
	}
}

func TestReopenMovesEveryProcessToTheNewLogs(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{top: "error_log error.log;", http: "access_log access.log;"})
	rotate := func(suffix string) {
		for _, name := range []string{"error.log", "access.log"} {
			must.OK(s.t, os.Rename(filepath.Join(s.Dir, name), filepath.Join(s.Dir, name+suffix)))
		}
	}
	holdsRotated := func() bool {
		for _, pid := range s.Group() {
			fds, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
			for _, fd := range fds {
				if target, _ := os.Readlink(fd); strings.Contains(target, ".log.") {
					return true
				}
			}
		}
		return false
	}
	rotate(".1")
	s.MustRun("reopen")
	if holdsRotated() {
		t.Error("a rotated log is still open after the verb")
	}
	rotate(".2")
	must.OK(t, syscall.Kill(-s.PID, syscall.SIGUSR1))
	must.Eventually(t, "the signal reopens the logs", func() bool { return !holdsRotated() })

	// A worker that is in setup hears of it when it is ready.
	s.configure(lifeConf{top: "error_log error.log;", http: "access_log access.log; set setup gate;"})
	reloaded := s.verbLater("reload")
	s.awaitGate("setup")
	rotate(".3")
	s.MustRun("reopen")
	s.openGate("setup")
	<-reloaded
	must.Eventually(t, "the new workers reopen the logs", func() bool { return !holdsRotated() })

	rotate(".4")
	must.OK(t, os.Mkdir(filepath.Join(s.Dir, "error.log"), 0o755))
	harness.Refused(t, s.verb("reopen"), "error.log")
	s.Do("POST", "/log", "still logging")
	must.Say(t, s.ReadFile("error.log.4"), "still logging")
}

func TestMasterSupervisesWhileNobodyReadsItsLog(t *testing.T) {
	t.Parallel()
	s := newLife(t, lifeConf{workers: 1, top: "error_log error.pipe;"})
	path := filepath.Join(s.Dir, "error.pipe")
	must.OK(t, unix.Mkfifo(path, 0o600))
	pipe, err := os.OpenFile(path, os.O_RDWR, 0)
	must.OK(t, err)
	defer pipe.Close()
	s.Start()
	for err == nil {
		_, err = unix.Write(frame.FD(pipe), []byte{'\n'})
	}
	must.Is(t, err, unix.EAGAIN)

	old := s.who().PID
	s.SignalWorker(old, syscall.SIGKILL)
	s.AwaitWorkers(1, old)
	s.MustRun("reload")

	must.OK(t, pipe.SetReadDeadline(time.Now().Add(must.Patience)))
	lines := bufio.NewScanner(pipe)
	for _, want := range []string{"replacing a dead worker", "reload begins", "reload complete"} {
		for !strings.Contains(lines.Text(), want) {
			if !lines.Scan() {
				t.Fatalf("the log lacks %q: %v", want, lines.Err())
			}
		}
	}
	s.Stop()
}

func TestSystemdHearsOfEachChange(t *testing.T) {
	t.Parallel()
	s := newLife(t, lifeConf{workers: 1})
	path := filepath.Join(s.Dir, "notify.sock")
	systemd, err := net.ListenPacket("unixgram", path)
	must.OK(t, err)
	defer systemd.Close()
	must.OK(t, systemd.SetDeadline(time.Now().Add(4*must.Patience)))
	expect := func(notices ...string) {
		t.Helper()
		for _, want := range notices {
			buf := make([]byte, 512)
			n, _, err := systemd.ReadFrom(buf)
			if err != nil || !strings.HasPrefix(string(buf[:n]), want) {
				t.Fatalf("systemd heard %q, %v; want %q", buf[:n], err, want)
			}
		}
	}
	const reloading = "RELOADING=1\nMONOTONIC_USEC="
	s.Env = []string{"NOTIFY_SOCKET=" + path}
	s.Start()
	expect("READY=1")
	s.Signal(syscall.SIGHUP)
	expect(reloading, "READY=1\nSTATUS=Serving generation 2")
	s.MustRun("upgrade")
	expect(reloading, "READY=1\nSTATUS=Serving generation 3")
	s.WriteConf("nonsense")
	s.Signal(syscall.SIGHUP)
	expect(reloading, "READY=1\nSTATUS=Serving; the last reload failed")
	s.Stop()
	expect("STOPPING=1")
}
