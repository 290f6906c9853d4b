package watch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/sys"
)

// A server is the child process that runs the app. A nil one is not running and never ends.
type server struct {
	process *os.Process
	pidFile string        // of its master; empty if it is one process, which cannot reload
	done    chan struct{} // closed when it has exited
	err     error         // how it exited; to be read after done
}

func (s *server) ended() <-chan struct{} {
	if s == nil {
		return nil
	}
	return s.done
}

func (s *server) running() bool {
	select {
	case <-s.ended():
		return false
	default:
		return s != nil
	}
}

// deploy has the binary that was just built serve, with the conf as it is now.
func (s *session) deploy(ctx context.Context) error {
	conf, err := s.loadConf(ctx)
	if err != nil {
		return err
	}
	pidFile := conf.PID
	if s.Single || conf.Single || sys.Portable {
		pidFile = ""
	}
	if s.server.running() && pidFile != "" && pidFile == s.server.pidFile {
		err := s.reload(ctx)
		if err == nil || s.server.running() {
			return err
		}
	}
	if s.server.running() {
		// A restart cannot be undone, so first find the faults that can be found.
		out, err := command(ctx, s.builder.binary, s.args("check")...).CombinedOutput()
		if err != nil {
			return fmt.Errorf("the new code fails its check (%w):\n%s", err, strings.TrimSpace(string(out)))
		}
		s.Say("restarting")
		s.stopServer()
	} else if s.server != nil && s.server.err == nil {
		return nil // it was told to stop during the build, which awaitChange will see
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return s.startServer(pidFile)
}

// loadConf reads the conf as the binary that was just built will.
func (s *session) loadConf(ctx context.Context) (*config.Config, error) {
	if s.Conf.IsBuiltin() {
		ask := command(ctx, s.builder.binary, s.args("check")...)
		ask.Env = append(ask.Environ(), config.EnvTellBuiltin+"=1")
		said, err := ask.CombinedOutput()
		text, told := config.FindBuiltin(string(said))
		if !told {
			return nil, fmt.Errorf("the new code does not start (%w):\n%s", cmp.Or(err, errors.New("it never calls cmd.Main")), bytes.TrimSpace(said))
		}
		s.Conf.Builtin = text
	}
	return s.Conf.Load()
}

func (s *session) args(verb string) []string {
	args := append([]string{verb}, s.Flags...)
	if s.Conf.Path != "" {
		args = append(args, "--conf", s.Conf.Path)
	}
	return args
}

func (s *session) startServer(pidFile string) error {
	cmd := exec.Command(s.builder.binary, s.args("run")...)
	if s.Single {
		cmd.Args = append(cmd.Args, "--single")
	}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = s.Stdout, s.Stderr, childAttributes()
	if err := cmd.Start(); err != nil {
		return err
	}
	started := &server{process: cmd.Process, pidFile: pidFile, done: make(chan struct{})}
	go func() {
		started.err = cmd.Wait()
		close(started.done)
	}()
	s.server = started
	return nil
}

func (s *session) reload(ctx context.Context) error {
	client := control.Client{PIDFile: s.server.pidFile}
	resp, err := client.Do(ctx, control.Request{Verb: control.Reload})
	// A master that has only just been started has no socket yet.
	for errors.Is(err, control.ErrNotRunning) && s.server.running() && ctx.Err() == nil {
		time.Sleep(20 * time.Millisecond)
		resp, err = client.Do(ctx, control.Request{Verb: control.Reload})
	}
	if err != nil {
		return fmt.Errorf("the reload failed: %w", err)
	}
	for _, notice := range resp.Notices {
		s.Say("notice: " + notice)
	}
	s.Say(fmt.Sprintf("reloaded: generation %d is serving", resp.Generation))
	return nil
}

// stopServer has the server drain, and waits for it. Further signals are passed on, since to the
// server a later one means that it should stop at once.
func (s *session) stopServer() {
	again := make(chan os.Signal, 1)
	signal.Notify(again, stopSignals...)
	defer signal.Stop(again)
	for s.server.running() {
		_ = askToStop(s.server.process) // fails only if it has just exited
		select {
		case <-again:
		case <-s.server.done:
		}
	}
	s.server = nil
}

// command is a short-lived child that ends with ctx.
func command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	// A compiler that outlives the go command holds its output open. Waiting for that lets it finish
	// before its folder is removed.
	cmd.WaitDelay = 5 * time.Second
	return cmd
}
