package cluster

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
)

// This file holds a worker back from the remote level while its host is out of step with the stream.
// The overview of remoteLevel says why. A worker learns how far the relay is from the place.

const (
	// maxInspected is the most unsent writes that a miss looks through, rather than wait for them all.
	maxInspected = 64

	placePoll = 200 * time.Microsecond
)

var (
	errRelayCutOff = errors.New("this host's relay is cut off from Redis")
	errNoRemote    = errors.New("this host's relay is not running, or belongs to a version or a conf without `remote on`")
	errUnsent      = errors.New("this host's relay is behind with sending its writes")
	errUnapplied   = errors.New("this host's relay is behind with reading the stream")
)

// awaitSent returns the place once the stream has all of this host's writes so far that concern the questions.
func (n *Node) awaitSent(timeout time.Duration, cache string, questions []remote.Question) (place, error) {
	head := n.backlog.Head()
	return n.awaitPlace(timeout, func(p *place) error {
		if !n.isServedBy(p) {
			return errNoRemote
		}
		sent, settled := p.progress(n.cfg.Backlog)
		_, owesPurge := n.refusals.since(settled)[cache]
		if owesPurge || p.BacklogZone != n.cfg.Backlog.ID() || n.mayConcern(sent, head, cache, questions) {
			return errUnsent
		}
		return nil
	})
}

// isServedBy reports whether the relay vouches for all of this worker's caches with a remote level.
func (n *Node) isServedBy(p *place) bool {
	return !slices.ContainsFunc(n.cfg.Remote, func(cache string) bool { return !slices.Contains(p.Remote, cache) })
}

// mayConcern reports whether a write in the backlog, after sent and up to head, may void an answer.
func (n *Node) mayConcern(sent, head uint64, cache string, questions []remote.Question) bool {
	if head > sent+maxInspected {
		return true
	}
	for i := sent + 1; i <= head; i++ {
		written, payload, err := n.backlog.Read(i)
		if err != nil {
			return true
		}
		if written != cache {
			continue
		}
		e, err := l2.ParseEvent(payload)
		if err != nil || e.Key == "" || slices.ContainsFunc(questions, func(q remote.Question) bool { return q.Key == e.Key }) {
			return true
		}
	}
	return false
}

// awaitApplied returns once the host has applied the stream up to the entry with that ID.
func (n *Node) awaitApplied(timeout time.Duration, id string) error {
	_, err := n.awaitPlace(timeout, func(p *place) error {
		if !p.hasApplied(id) {
			return errUnapplied
		}
		return nil
	})
	return err
}

// awaitPlace returns the place once objection has none, or else the last objection.
func (n *Node) awaitPlace(timeout time.Duration, objection func(*place) error) (place, error) {
	for deadline := time.Now().Add(timeout); ; time.Sleep(placePoll) {
		isLastTry := time.Now().After(deadline)
		p, _, err := loadPlace(n.cfg.records())
		if err != nil {
			return p, err
		}
		if p.Error != "" {
			return p, errRelayCutOff
		}
		if err = objection(&p); err == nil || isLastTry {
			return p, err
		}
	}
}

func (p *place) hasApplied(id string) bool {
	return slices.Compare(parseID(p.Cursor.ID), parseID(id)) >= 0
}

// parseID returns the two numbers of an entry's ID, which are 0 if there is none.
func parseID(id string) []uint64 {
	first, second, _ := strings.Cut(id, "-")
	milliseconds, _ := strconv.ParseUint(first, 10, 64)
	sequence, _ := strconv.ParseUint(second, 10, 64)
	return []uint64{milliseconds, sequence}
}
