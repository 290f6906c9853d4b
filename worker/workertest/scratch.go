package workertest

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
)

// A scratch is a folder and a process group that do not outlive the test binary.
//
// A binary that times out, is interrupted or panics in a goroutine runs no clean-up, so two shells do it.
// The killer leads the group, and waits for the end of a pipe that only this process holds. Then it kills
// the group, and so itself. The sweeper waits for that, outside the group, and removes the folder.
// Neither is in the terminal's process group, which Ctrl-C ends.
type scratch struct {
	dir             string
	lifeline        io.Closer
	killer, sweeper *exec.Cmd
}

func newScratch() (*scratch, error) {
	dir, err := os.MkdirTemp("", "workertest")
	if err != nil {
		return nil, err
	}
	s := &scratch{
		dir:     dir,
		killer:  exec.Command("/bin/sh", "-c", "read -r line; kill -s KILL 0"),
		sweeper: exec.Command("/bin/sh", "-c", `read -r line; command -p rm -rf -- "$0"`, dir),
	}
	s.killer.SysProcAttr, s.sweeper.SysProcAttr = inGroup(0), inGroup(0)
	if err := s.start(); err != nil {
		return nil, errors.Join(fmt.Errorf("starting the shells that clean up after the test: %w", err), s.close())
	}
	return s, nil
}

func (s *scratch) start() (err error) {
	if s.lifeline, err = s.killer.StdinPipe(); err != nil {
		return err
	}
	if s.sweeper.Stdin, err = s.killer.StdoutPipe(); err != nil {
		return err
	}
	if err := s.killer.Start(); err != nil {
		return err
	}
	return s.sweeper.Start()
}

// command returns a command that runs in the group, with env added to its environment.
func (s *scratch) command(env []string, name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), env...), inGroup(s.killer.Process.Pid)
	return cmd
}

// close kills what is left of the group, and removes the folder.
func (s *scratch) close() error {
	if s.lifeline != nil {
		s.lifeline.Close()
	}
	_ = s.killer.Wait()  // it ends by its own signal
	_ = s.sweeper.Wait() // RemoveAll says what it could not remove
	return os.RemoveAll(s.dir)
}
