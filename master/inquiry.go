//go:build linux && !prong_portable

package master

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/master/internal/report"
)

// An inquiry is a child that runs the binary now on disk, only to have it tell its built-in conf. A server
// without a conf file needs one before a change, since the new workers expect their own conf and not the master's.
//
// The change stays in the queue meanwhile, where later requests join it. So the answer counts
// only if the binary on disk is still the one that gave it.
type inquiry struct {
	binary   *os.File
	pid      int // 0 once it has been reaped
	deadline time.Time

	text string
	err  error
}

var errInquiring = errors.New("the binary has yet to tell its built-in conf")

// loadNextConf reads the conf for a change. Call it again for as long as it gives errInquiring.
func (m *master) loadNextConf() (*config.Config, error) {
	choice, asked := m.opts.Conf, m.inquiry
	switch {
	case !choice.IsBuiltin() || sameFile(m.binary, runningBinary):
	case asked == nil || !sameFile(m.binary, fdPath(frame.FD(asked.binary))):
		m.endInquiry()
		if err := m.inquire(); err != nil {
			return nil, err
		}
		return nil, errInquiring
	case asked.pid != 0 && !m.due(asked.deadline):
		return nil, errInquiring
	case asked.err != nil:
		m.endInquiry()
		return nil, fmt.Errorf("%s does not tell its built-in conf: %w", m.binary, asked.err)
	default:
		choice.Builtin = asked.text
	}
	m.endInquiry()
	return choice.Load()
}

// inquire runs the binary as the workers' user, since a reload runs none of its code as the master's.
func (m *master) inquire() error {
	binary, err := openBinary(m.binary)
	if err != nil {
		return err
	}
	output, err := memoryFile("inquiry", 0)
	if err != nil {
		binary.Close()
		return err
	}
	out := uintptr(frame.FD(output))
	pid, err := m.kernel.forkExec(fdPath(workermsg.BinaryFD), os.Args, &syscall.ProcAttr{
		Env:   environWith(map[string]string{config.EnvTellBuiltin: "1", report.EnvNotify: ""}),
		Files: []uintptr{0, out, out, ^uintptr(0), workermsg.BinaryFD: uintptr(frame.FD(binary))},
		Sys:   &syscall.SysProcAttr{Credential: credential(m.current.user), Setpgid: true, Pdeathsig: syscall.SIGKILL},
	})
	if err != nil {
		binary.Close()
		output.Close()
		return fmt.Errorf("starting %s: %w", m.binary, err)
	}
	timeout := m.current.cfg.WorkerTimeout
	asked := &inquiry{binary: binary, pid: pid, err: fmt.Errorf("no answer within %v", timeout)}
	if timeout > 0 {
		asked.deadline = m.after(timeout)
	}
	m.inquiry = asked
	m.children[pid] = func(status unix.WaitStatus) {
		defer output.Close()
		said := readOutput(output)
		text, told := config.FindBuiltin(said)
		asked.pid, asked.text, asked.err = 0, text, nil
		if !told {
			asked.err = describeRefusal(status, said)
		}
	}
	return nil
}

// endInquiry forgets the inquiry, and kills it if it is still running.
func (m *master) endInquiry() {
	if asked := m.inquiry; asked != nil {
		if asked.pid != 0 {
			_ = m.kernel.kill(-asked.pid, unix.SIGKILL) // its leader is not reaped yet
		}
		asked.binary.Close()
		m.inquiry = nil
	}
}
