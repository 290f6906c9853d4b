package metrics

import (
	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/shm"
)

// Read fills in what the relay keeps in its zones.
func (c *ClusterStatus) Read(state, backlog *shm.Zone) {
	s, err := patiently(func() (cluster.Status, error) { return cluster.ReadStatus(state, backlog) })
	if err != nil {
		c.Unread, c.Error = true, err.Error()
		return
	}
	c.Connected, c.Error, c.Backlog, c.Lag = s.Connected, s.Error, s.Backlog, s.Lag.Seconds()
	c.Sent, c.Received, c.Purges, c.Malformed = s.Sent, s.Received, s.Purges, s.Malformed
}
