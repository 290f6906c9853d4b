//go:build linux && !prong_portable

package single

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/master/internal/report"
	"github.com/prong/prong/master/internal/runfiles"
)

// controls are how others reach a server that is one process: the pid file, the control socket,
// the signals that do not mean stop, and systemd. They work as with a master, but for reload and
// upgrade.
type controls struct {
	single   *single
	runFiles *runfiles.Files
	signals  chan os.Signal

	profiling sync.Mutex // one profile at a time, so that a Done needs no ID
	profiled  chan workermsg.Message

	mu          sync.Mutex
	ended       bool
	stopWaiters []*frame.Conn
}

func openControls(s *single) (_ *controls, err error) {
	c := &controls{single: s, signals: make(chan os.Signal, 4), profiled: make(chan workermsg.Message, 1)}
	signal.Notify(c.signals, unix.SIGHUP, unix.SIGUSR1, unix.SIGUSR2)
	signal.Notify(make(chan os.Signal, 1), unix.SIGPIPE) // or a log line could be fatal
	c.runFiles, err = runfiles.Open(s.cfg.PID)
	return c, err
}

func (c *controls) heldPIDFile() string { return c.runFiles.HeldPIDFile() }

// serve begins to answer, once the single is open.
func (c *controls) serve() {
	c.runFiles.Serve(c.dispatch)
	go func() {
		for sig := range c.signals {
			err := needsMaster("reload or upgrade")
			if sig == unix.SIGUSR1 {
				err = c.single.link.ReopenLogs(c.single.cfg)
			}
			if err != nil {
				c.single.link.Log.Error("cannot act on a signal", "signal", sig.String(), "error", err)
			}
		}
	}()
}

// hangUp makes every later request fail.
func (c *controls) hangUp() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended = true
}

func (c *controls) close(answer control.Response) {
	c.hangUp()
	c.runFiles.Close()
	control.Reply(answer, c.stopWaiters...)
}

func (c *controls) notify(notice string) { report.ToSystemd(notice) }

// admit reports whether a request is still in time, and keeps a stop's connection for close.
func (c *controls) admit(conn *frame.Conn, verb control.Verb) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.ended && verb == control.Stop {
		c.stopWaiters = append(c.stopWaiters, conn)
	}
	return !c.ended
}

// dispatch is a control.Dispatcher.
func (c *controls) dispatch(conn *frame.Conn, req control.Request, files []*os.File) error {
	if !c.admit(conn, req.Verb) {
		return control.ErrStopping
	}
	s := c.single
	switch req.Verb {
	case control.Reload, control.Upgrade:
		return needsMaster(string(req.Verb))
	case control.Stop:
		s.stops <- stopRequest{cause: "the stop verb", now: req.Now}
	case control.Reopen:
		control.Reply(control.Outcome(s.link.ReopenLogs(s.cfg)), conn)
	case control.Profile:
		control.Reply(control.Outcome(c.profile(req, files)), conn)
	case control.Zones:
		var fds workermsg.FDs
		resp := report.Zones(s.cfg, s.flags, s.link.Zones, &fds)
		control.ReplyWithFiles(conn, resp, fds)
	case control.Status:
		return control.ReplyStatus(context.Background(), conn, s.status)
	default:
		return fmt.Errorf("the running server does not know the verb %q: restart it", req.Verb)
	}
	return nil
}

func (c *controls) profile(req control.Request, files []*os.File) error {
	if err := control.CheckProfile(req, files, 1); err != nil {
		return err
	}
	if !c.profiling.TryLock() {
		return errors.New("this worker is already writing a profile")
	}
	defer c.profiling.Unlock()
	c.single.link.Orders <- workermsg.Message{Type: workermsg.Profile, Profile: req.Profile, Files: files}
	if answer := <-c.profiled; answer.Error != "" {
		return errors.New(answer.Error)
	}
	return nil
}

// done takes the worker's answer to profile.
func (c *controls) done(m workermsg.Message) { c.profiled <- m }

// needsMaster is the refusal of a reload or an upgrade.
func needsMaster(what string) error {
	return fmt.Errorf("%s needs a master, and this server is one process: restart it", what)
}
