//go:build linux && !prong_portable

package report

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestAMasterThatWasPausedDoesNotBlameAZone(t *testing.T) {
	t.Parallel()
	if os.Getenv("MASTER_TEST_PAUSED") != "" {
		_, err := readInTime(func() (int, error) {
			time.Sleep(20 * time.Millisecond) // for the wait to begin
			err := syscall.Kill(os.Getpid(), syscall.SIGSTOP)
			time.Sleep(20 * time.Millisecond) // for an expired timer to win
			return 0, err
		})
		if err != nil {
			t.Fatal(err)
		}
		return
	}
	var out strings.Builder
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env, cmd.Stdout = append(os.Environ(), "MASTER_TEST_PAUSED=1", "GORACE=atexit_sleep_ms=0"), &out
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	var paused error = unix.EINTR
	for errors.Is(paused, unix.EINTR) {
		paused = unix.Waitid(unix.P_PID, cmd.Process.Pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
	time.Sleep(zoneReadTimeout)
	if err := errors.Join(paused, cmd.Process.Signal(syscall.SIGCONT), cmd.Wait()); err != nil {
		t.Errorf("%v\n%s", err, &out)
	}
}
