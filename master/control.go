//go:build linux && !prong_portable

package master

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/master/internal/report"
)

// profileSlack is how long a worker has to write a profile that it has recorded.
const profileSlack = 30 * time.Second

var errStarting = errors.New("the server is still starting")

// dispatch is a control.Dispatcher.
func (m *master) dispatch(conn *frame.Conn, req control.Request, files []*os.File) error {
	ctx := context.Background()
	done := func(err error) { control.Reply(control.Outcome(err), conn) }
	switch req.Verb {
	case control.Reload, control.Upgrade:
		return m.ask(ctx, func() { m.request(req.Verb == control.Upgrade, conn) })
	case control.Stop:
		return m.ask(ctx, func() {
			m.stopWaiters = append(m.stopWaiters, conn)
			m.stop("the stop verb", req.Now)
		})
	case control.Reopen:
		return m.ask(ctx, func() { m.reopen(done) })
	case control.Profile:
		return m.ask(ctx, func() { m.profile(req, files, done) })
	case control.Zones:
		return m.ask(ctx, func() { m.sendZones(conn) })
	case control.Status:
		return control.ReplyStatus(ctx, conn, m.status)
	}
	return fmt.Errorf("the running master does not know the verb %q: upgrade it", req.Verb)
}

// sendZones shares the zones of the serving generation, and of the others that a write has to reach.
func (m *master) sendZones(conn *frame.Conn) {
	if m.current == nil {
		control.Reply(control.Outcome(errStarting), conn)
		return
	}
	var fds workermsg.FDs
	resp := report.Zones(m.current.cfg, m.opts.Flags, m.current.zones, &fds)
	resp.Others = m.describeOthers(m.current, &fds)
	control.ReplyWithFiles(conn, resp, fds)
}

// profile hands the client's pipe to the worker, so no data passes the master.
func (m *master) profile(req control.Request, files []*os.File, done func(error)) {
	g := m.current
	if g == nil {
		done(errStarting)
		return
	}
	if err := control.CheckProfile(req, files, len(g.slots)); err != nil {
		done(err)
		return
	}
	p := g.slots[req.Worker].worker
	if p == nil || p.stage != serving {
		done(fmt.Errorf("worker %d is not serving at the moment", req.Worker))
		return
	}
	var fds workermsg.FDs
	profile := *req.Profile
	profile.Output = fds.Add(frame.FD(profile.Output.In(files)))
	m.call(p, workermsg.Message{Type: workermsg.Profile, Profile: &profile}, fds, profile.Duration+profileSlack, done)
}
