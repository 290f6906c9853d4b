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

// A remoteConn is one worker's connection for the remote level, which all its loads share. The relay's
// streamConn would not do, since it is in another process.
//
// The first failure ends a remoteConn, and with it every call that is waiting on it. Until keepRemote has
// opened and tried another, in the background, reads go straight to their loaders. So an outage costs
// each worker one wait, however long it lasts.
type remoteConn struct {
	*finder
	node    *Node
	conn    *conn
	timeout time.Duration // for one round trip, and for one wait for the relay

	serverID string // of the only server whose replies count
	lineage  string // the relay's, when the connection was opened
	prefix   string // of all the level's keys
	scripts  scripts

	due atomic.Pointer[[]string] // what the last script left for the next to declare: see remoteLevel
}

// keepRemote keeps n.remote open, or nil, until ctx ends. It calls tried after each attempt.
func (n *Node) keepRemote(ctx context.Context, tried func()) {
	var reported string
	for retry := minRetry; ; retry = min(2*retry, maxRetry) {
		rc, err := n.openRemote(ctx)
		n.remote.Store(rc)
		tried()
		if err == nil {
			// A server may pass the trial and fail the work, so a connection has to last before it counts.
			err = rc.watch(func() {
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

// openRemote returns a remoteConn that has just run a script, on a host that is in step with the stream.
func (n *Node) openRemote(ctx context.Context) (*remoteConn, error) {
	f, err := newFinder(ctx, &n.cfg, n.url)
	if err != nil {
		return nil, err
	}
	f.options.RingScaleEachConn = 8
	f.options.Sentinel.TopologyRefreshInterval = 0 // the relay polls, and a new lineage ends the connection
	// The braces put every key in the stream's slot of a Redis Cluster. The 1 is the version of all that follows.
	rc := &remoteConn{finder: f, node: n, timeout: f.options.ConnWriteTimeout / 4, prefix: "{" + f.stream + "}:1:"}
	if err = rc.awaitRelay(); err == nil {
		err = rc.try()
	}
	if err != nil {
		return nil, f.closeOn(err)
	}
	return rc, nil
}

// awaitRelay takes the connection's lineage from the relay, which during a reload may be on another stream.
func (rc *remoteConn) awaitRelay() error {
	n := rc.node
	head := n.backlog.Head()
	p, err := n.awaitPlace(rc.timeout, func(p *place) error {
		sent, _ := p.progress(n.cfg.Backlog)
		switch {
		case rc.life.Err() != nil:
			return nil // and the dial fails
		case !n.isServedBy(p) || !strings.HasSuffix(p.Lineage, lineage("", rc.options.SelectDB, rc.stream)):
			return errNoRemote
		case sent < head:
			return errUnsent
		}
		return nil
	})
	rc.lineage = p.Lineage
	rc.serverID, _, _ = strings.Cut(p.Lineage, "/")
	return err
}

// try runs a script, once it knows that the server is the relay's: on another, each attempt would end the era.
func (rc *remoteConn) try() error {
	s, serverID, err := rc.find(rc.life)
	switch {
	case err != nil:
		return err
	case serverID == "":
		return errNoServerID
	case serverID != rc.serverID:
		return errNewLineage
	case s.asking:
		return errSlotMoving // Redis refuses a command with several keys unless all of them exist
	}
	rc.conn = s.conn
	if err := rc.loadScripts(); err != nil {
		return err
	}
	position, err := rc.index()
	if err != nil {
		return err
	}
	return rc.node.awaitApplied(rc.timeout, position)
}

// watch waits for the connection's end, closes it and returns the cause. Once it has been open long
// enough to count as working, it calls hasLasted at each look. It ends an idle one that the relay has
// left behind, so that no read has to find that out.
func (rc *remoteConn) watch(hasLasted func()) error {
	defer rc.close()
	for opened := time.Now(); sleep(rc.life, watchEvery); {
		switch p, _, err := loadPlace(rc.node.cfg.records()); {
		case err != nil:
			rc.fail(err)
		case p.Error != "":
			rc.fail(errRelayCutOff)
		case p.Lineage != rc.lineage:
			rc.fail(errNewLineage)
		case time.Since(opened) > 2*maxRetry:
			hasLasted()
		}
	}
	rc.node.remote.CompareAndSwap(rc, nil)
	return context.Cause(rc.life)
}

// fail ends the connection, unless err is nil.
func (rc *remoteConn) fail(err error) {
	if err != nil {
		rc.node.remote.CompareAndSwap(rc, nil)
		rc.end(err)
	}
}

// keepIndexing has the scripts read the stream at intervals, and runs only in the relay. Without it, the
// stream could be trimmed past the index while no host has a miss, and every copy would be void.
func (n *Node) keepIndexing(ctx context.Context) error {
	return repeat(ctx, verifyEvery, func(context.Context) error {
		if rc := n.remote.Load(); rc != nil {
			go func() { // so that a silent server does not hold up the hand-over to the next relay
				_, err := rc.index()
				rc.fail(err)
			}()
		}
		return nil
	})
}
