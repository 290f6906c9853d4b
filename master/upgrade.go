//go:build linux && !prong_portable

package master

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/master/internal/early"
	"github.com/prong/prong/master/internal/report"
)

// trialPassed is what a trial prints once it has read the handover. Every release must keep to it.
const trialPassed = "prong: able to take over\n"

func handoverFromEnv() (mode string, fd int) {
	mode, number, _ := strings.Cut(os.Getenv(early.EnvHandover), ":")
	os.Unsetenv(early.EnvHandover)
	fd, err := strconv.Atoi(number)
	if err != nil {
		return "", 0
	}
	return mode, fd
}

// startTrial has the new binary do, as a child, all that it will have to do as
// the master: parse these arguments, read the handover, attach the zones. After
// the exec there would be no way back.
func (m *master) startTrial(c *change) error {
	h := m.save(c)
	file, err := h.write()
	if err != nil {
		return err
	}
	defer file.Close()
	output, err := memoryFile("trial", 0)
	if err != nil {
		return err
	}
	// Each descriptor under its own number, as after an exec; ^0 closes one.
	fds := append(h.FDs, frame.FD(file))
	files := slices.Repeat([]uintptr{^uintptr(0)}, slices.Max(fds)+1)
	for _, fd := range fds {
		files[fd] = uintptr(fd)
	}
	files[0], files[1], files[2] = 0, uintptr(frame.FD(output)), uintptr(frame.FD(output))
	pid, err := m.kernel.forkExec(fdPath(frame.FD(c.next.binary)), os.Args, &syscall.ProcAttr{
		Env:   environWith(map[string]string{early.EnvHandover: fmt.Sprint(early.ModeTrial, ":", frame.FD(file)), report.EnvNotify: ""}),
		Files: files,
		// Out of reach of signals to the group, but it must die with the master: it
		// holds the ports, and the sockets whose end tells the workers to drain.
		Sys: &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL},
	})
	if err != nil {
		output.Close()
		return fmt.Errorf("%s cannot take over: %w", m.binary, err)
	}

	c.phase, c.trialPID, c.deadline = trying, pid, time.Time{}
	if timeout := c.next.cfg.WorkerTimeout; timeout > 0 {
		c.deadline = m.after(timeout)
	}
	m.children[pid] = func(status unix.WaitStatus) {
		defer output.Close()
		c.trialPID = 0
		if c.phase != trying {
			return
		}
		if said := readOutput(output); status != 0 || !strings.Contains(said, trialPassed) {
			m.abandon(c, fmt.Errorf("%s cannot take over: %w", m.binary, describeRefusal(status, said)))
			return
		}
		c.phase = launching
	}
	return nil
}

// readOutput returns what a child has printed. There is room for the largest conf, quoted.
func readOutput(output io.ReaderAt) string {
	data, _ := io.ReadAll(io.NewSectionReader(output, 0, 8<<20))
	return string(data)
}

// describeRefusal is for a child that has ended without the answer that it was started for.
func describeRefusal(status unix.WaitStatus, said string) error {
	said = strings.TrimSpace(said)
	if said == "" {
		return fmt.Errorf("it %s without a word; is it a prong app?", describeExit(status))
	}
	return fmt.Errorf("it %s, saying: %.500s", describeExit(status), said)
}

// endTrial kills a trial that is still running, with any children of its own.
func (m *master) endTrial(c *change) {
	if c.trialPID != 0 {
		_ = m.kernel.kill(-c.trialPID, unix.SIGKILL) // its leader is not reaped yet
	}
}

// handOver executes the binary of the generation that now serves. The process
// keeps its pid, and so its children.
func (m *master) handOver(c *change) error {
	m.logOut.Flush()
	m.signals.release()
	defer m.signals.catch()
	if arrived(m.signals.reload) {
		m.request(false)
	}
	if arrived(m.signals.upgrade) {
		m.request(true)
	}
	h := m.save(c)
	file, err := h.write()
	if err == nil {
		defer file.Close()
		fds := append(h.FDs, frame.FD(file))
		setInherited(fds, true)
		defer setInherited(fds, false)
		env := environWith(map[string]string{early.EnvHandover: fmt.Sprint(early.ModeTakeOver, ":", frame.FD(file))})
		if m.signals.releaseStop() {
			return control.ErrStopping
		}
		err = m.kernel.exec(fdPath(frame.FD(m.current.binary)), os.Args, env)
	}
	return fmt.Errorf("the new workers are serving, but the master is still the old one: %w", err)
}
