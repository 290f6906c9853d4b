//go:build linux && !prong_portable

package processes

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

var childBinary string

// A child's role runs on the main thread, which is the one that signals and ptrace address.
func init() { runtime.LockOSThread() }

func TestMain(m *testing.M) {
	if role := os.Getenv("CHILD_ROLE"); role != "" {
		check(runChild(role, os.Getenv("CHILD_ARG")))
		return
	}
	dir, err := os.MkdirTemp("", "prong-processes")
	check(err)
	defer os.RemoveAll(dir)
	childBinary = filepath.Join(dir, "child")
	if out, err := exec.Command("go", "test", "-c", "-vet=off", "-tags", "failpoints", "-o", childBinary).CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	// These tests mostly wait for their children. A flag on the command line is parsed later, and wins.
	check(flag.Set("test.parallel", strconv.Itoa(max(runtime.GOMAXPROCS(0), 5))))
	m.Run()
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// zones is what a child inherits: one zone, or those of a cache: values, misses, locks, events.
type zones []*shm.Zone

func (zs zones) cache(opts ...mlcache.Option) *mlcache.Cache[string] {
	c, err := mlcache.New[string]("c", zs[0], append(opts, mlcache.MissZone(zs[1]), mlcache.LockZone(zs[2]), mlcache.IPC(ipc.New(zs[3])))...)
	check(err)
	return c
}

func runChild(role, arg string) error {
	var zs zones
	n, _ := strconv.Atoi(os.Getenv("CHILD_ZONES"))
	for i := range n {
		z, err := shm.Attach(os.NewFile(uintptr(3+i), "zone"))
		if err != nil {
			return err
		}
		zs = append(zs, z)
	}
	return map[string]func(zones, string) error{
		"scenario": runScenario, "traced": runTraced, "cache write": runCacheWrite, "open": runOpen,
		"open when ready": runOpenWhenReady, "visit": runVisit,
		"hold": runHold, "load": runLoad, "read": runRead, "subscribe": runSubscribe, "history": runHistory,
		"load and tag": runLoadAndTag, "count": runCount, "read ahead": runReadAhead, "read softly": runReadSoftly,
	}[role](zs, arg)
}

func raise(signal syscall.Signal) { check(syscall.Tgkill(os.Getpid(), syscall.Gettid(), signal)) }

// arm starts the child's countdown to the fate that its parent chose with killAt or stopAt.
func arm() {
	signal, at, armed := strings.Cut(os.Getenv("CHILD_FATE"), " ")
	if !armed {
		return
	}
	steps, done := 0, false
	onEachStep(func(step string) {
		if steps++; !done && (step == at || strconv.Itoa(steps) == at) {
			done = true
			fmt.Println(step)
			n, _ := strconv.Atoi(signal)
			raise(syscall.Signal(n))
		}
	})
}

// killAt and stopAt take the name of a step, or its number. The child prints the name as it gets there.
func killAt[S int | string](step S) string {
	return fmt.Sprintf("CHILD_FATE=%d %v", syscall.SIGKILL, step)
}
func stopAt(step string) string { return fmt.Sprintf("CHILD_FATE=%d %v", syscall.SIGSTOP, step) }

// awaitParent blocks a child until its parent's next line, and reports whether there was one.
func awaitParent() bool {
	_, err := os.Stdin.Read(make([]byte, 1))
	return err == nil
}

type child struct {
	t     *testing.T
	cmd   *exec.Cmd
	stdin io.WriteCloser
	lines chan string
}

func command(role, arg string, zs zones, env ...string) *exec.Cmd {
	cmd := exec.Command(childBinary)
	cmd.Env = append(env, "CHILD_ROLE="+role, "CHILD_ARG="+arg, "CHILD_ZONES="+strconv.Itoa(len(zs)))
	cmd.Stderr = os.Stderr
	for _, z := range zs {
		cmd.ExtraFiles = append(cmd.ExtraFiles, z.File())
	}
	return cmd
}

// runToItsFate runs a child, and returns the step at which it was killed, or "" if it got to its end.
func runToItsFate(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); err != nil && (!ok || exit.ExitCode() != -1) {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(out))
}

func start(t *testing.T, cmd *exec.Cmd) *child {
	t.Helper()
	c := &child{t: t, cmd: cmd, lines: make(chan string, 10_000)}
	stdout, outErr := cmd.StdoutPipe()
	stdin, inErr := cmd.StdinPipe()
	must.OK(t, errors.Join(outErr, inErr, cmd.Start()))
	c.stdin = stdin
	t.Cleanup(c.kill)
	go func() {
		defer close(c.lines)
		for lines := bufio.NewScanner(stdout); lines.Scan(); {
			c.lines <- lines.Text()
		}
	}()
	return c
}

func (c *child) next() string       { c.t.Helper(); return must.Receive(c.t, c.lines) }
func (c *child) expect(line string) { c.t.Helper(); must.Equal(c.t, c.next(), line) }
func (c *child) proceed()           { c.t.Helper(); must.OK(c.t, must.Err(c.stdin.Write([]byte{'\n'}))) }

func (c *child) hasOpen(path string) bool {
	want, err := os.Stat(path)
	must.OK(c.t, err)
	fds, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", c.cmd.Process.Pid))
	return slices.ContainsFunc(fds, func(fd string) bool {
		info, err := os.Stat(fd)
		return err == nil && os.SameFile(info, want)
	})
}

func (c *child) kill() {
	_ = c.cmd.Process.Kill()
	_ = c.cmd.Wait()
}

func (c *child) awaitStopped() {
	var status syscall.WaitStatus
	must.OK(c.t, must.Err(syscall.Wait4(c.cmd.Process.Pid, &status, syscall.WUNTRACED, nil)))
	must.Equal(c.t, status.Stopped(), true)
}

func (c *child) pause() {
	must.OK(c.t, c.cmd.Process.Signal(syscall.SIGSTOP))
	c.awaitStopped()
}

func (c *child) resume() { must.OK(c.t, c.cmd.Process.Signal(syscall.SIGCONT)) }
