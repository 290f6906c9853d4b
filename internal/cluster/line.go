package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"
)

const watchEvery = 200 * time.Millisecond

var (
	errNoServerID = errors.New("the server's INFO has neither master_replid nor run_id")
	errSlotMoving = errors.New("the stream's slot is being moved to another node")
)

// A line is one worker's connection for the remote level, which all its loads share. The relay's link
// would not do, since it is in another process.
//
// The first failure ends a line, and with it every call that is waiting on it. Until keepLine has
// opened and tried another, in the background, reads go straight to their loaders. So an outage costs
// each worker one wait, however long it lasts.
type line struct {
	node    *Node
	finder  *finder
	conn    *conn
	timeout time.Duration // for one round trip, and for one wait for the relay
	life    context.Context
	end     context.CancelCauseFunc

	serverID string // of the only server whose replies count
	lineage  string // the relay's, when the line was opened
	prefix   string // of all the level's keys
	scripts  scripts

	due atomic.Pointer[[]string] // what the last script left for the next to declare: see remoteLevel
}

// keepLine keeps n.line open, or nil, until ctx ends. It calls tried after each attempt.
func (n *Node) keepLine(ctx context.Context, tried func()) {
	var reported string
	for retry := minRetry; ; retry = min(2*retry, maxRetry) {
		l, err := n.openLine(ctx)
		n.line.Store(l)
		tried()
		if err == nil {
			// A server may pass the trial and fail the work, so a line has to last before it counts.
			err = l.watch(func() {
				if reported != "" {
					n.log.Info("cluster: the remote level is in use again")
				}
				retry, reported = minRetry, ""
			})
		}
		if ctx.Err() != nil {
			return
		}
		// The relay reports its own outages, once for the host.
		if cause := fmt.Sprintf("%.500s", explain(err, n.url)); cause != reported && !errors.Is(err, errRelayCutOff) {
			reported = cause
			n.log.Warn("cluster: loading without the remote level", "cause", cause)
		}
		sleep(ctx, retry/2+rand.N(retry/2))
	}
}

// openLine returns a line that has just run a script, on a host that is in step with the stream.
func (n *Node) openLine(ctx context.Context) (_ *line, err error) {
	// The braces put every key in the stream's slot of a Redis Cluster. The 1 is the version of all that follows.
	l := &line{node: n, prefix: "{" + n.cfg.stream() + "}:1:"}
	l.life, l.end = context.WithCancelCause(ctx)
	defer func() { l.fail(err) }()
	options, err := clientOptions(l.life, &n.cfg, n.url)
	if err != nil {
		return nil, err
	}
	options.RingScaleEachConn = 8
	options.Sentinel.TopologyRefreshInterval = 0 // the relay polls, and a new lineage ends the line
	l.timeout = options.ConnWriteTimeout / 4

	if err := l.awaitRelay(options.SelectDB); err != nil {
		return nil, err
	}
	if l.finder, err = newFinder(options, &n.cfg); err != nil {
		return nil, err
	}
	if err := l.try(); err != nil {
		l.fail(err)
		l.finder.close()
		return nil, err
	}
	return l, nil
}

// awaitRelay takes the line's lineage from the relay, which during a reload may be on another stream.
func (l *line) awaitRelay(db int) error {
	n := l.node
	head := n.backlog.Head()
	p, err := n.awaitPlace(l.timeout, func(p *place) error {
		sent, _ := p.progress(n.cfg.Backlog)
		switch {
		case l.life.Err() != nil:
			return nil // and the dial fails
		case !n.isServedBy(p) || !strings.HasSuffix(p.Lineage, lineage("", db, n.cfg.stream())):
			return errNoRemote
		case sent < head:
			return errUnsent
		}
		return nil
	})
	l.lineage = p.Lineage
	l.serverID, _, _ = strings.Cut(p.Lineage, "/")
	return err
}

// try runs a script, once it knows that the server is the relay's: on another, each attempt would end the era.
func (l *line) try() error {
	s, serverID, err := l.finder.find(l.life)
	switch {
	case err != nil:
		return err
	case serverID == "":
		return errNoServerID
	case serverID != l.serverID:
		return errNewLineage
	case s.asking:
		return errSlotMoving // Redis refuses a command with several keys unless all of them exist
	}
	l.conn = s.conn
	if err := l.loadScripts(); err != nil {
		return err
	}
	position, err := l.index()
	if err != nil {
		return err
	}
	return l.node.awaitApplied(l.timeout, position)
}

// watch waits for the line's end, closes it and returns the cause. Once the line has been open long
// enough to count as working, it calls hasLasted at each look. It ends an idle line that the relay has
// left behind, so that no read has to find that out.
func (l *line) watch(hasLasted func()) error {
	defer l.finder.close()
	for opened := time.Now(); sleep(l.life, watchEvery); {
		switch p, _, err := loadPlace(l.node.cfg.records()); {
		case err != nil:
			l.fail(err)
		case p.Error != "":
			l.fail(errRelayCutOff)
		case p.Lineage != l.lineage:
			l.fail(errNewLineage)
		case time.Since(opened) > 2*maxRetry:
			hasLasted()
		}
	}
	l.node.line.CompareAndSwap(l, nil)
	return context.Cause(l.life)
}

// fail ends the line, unless err is nil.
func (l *line) fail(err error) {
	if err != nil {
		l.node.line.CompareAndSwap(l, nil)
		l.end(err)
	}
}

// keepIndexing has the scripts read the stream at intervals, and runs only in the relay. Without it, the
// stream could be trimmed past the index while no host has a miss, and every copy would be void.
func (n *Node) keepIndexing(ctx context.Context) error {
	return repeat(ctx, verifyEvery, func(context.Context) error {
		if l := n.line.Load(); l != nil {
			go func() { // so that a silent server does not hold up the hand-over to the next relay
				_, err := l.index()
				l.fail(err)
			}()
		}
		return nil
	})
}
