package cluster

import (
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

// PlaceKey lets a test put back an earlier place, which is what the next relay
// finds when the last was killed between acting and recording.
const PlaceKey = placeKey

// SetMaxWait sets how long Close waits for Redis.
func (n *Node) SetMaxWait(d time.Duration) { n.maxWait = d }

// HasRemote reports whether the remote level is in use.
func (n *Node) HasRemote() bool { return n.remote.Load() != nil }

// Index brings the remote level's index up to the end of the stream.
func (n *Node) Index() error {
	rc := n.remote.Load()
	if rc == nil {
		return errRelayCutOff
	}
	_, err := rc.index()
	return err
}

// StallRelay leaves the host as a relay that hangs would: the place says that all is well, and nothing is
// sent or read. The node must be the host's only one, and relays again after resume.
func (n *Node) StallRelay(t *testing.T) (resume func()) {
	t.Helper()
	n.drain() // it lets go of the lock, and waits for standIn before it takes it again
	lock, err := n.cfg.records().lock(t.Context(), lockKey, time.Hour)
	must.OK(t, err)
	return func() { must.OK(t, lock.Unlock()) }
}
