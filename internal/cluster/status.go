package cluster

import (
	"fmt"
	"time"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/zone"
)

// maxLag is how long a relay that reports no error may go without catching up.
// A healthy one does so at least once a second.
const maxLag = 4 * time.Second

// Status describes a host's part in its cluster. The counters outlive workers.
type Status struct {
	Connected bool
	Error     string        // why not; holds no secret
	Backlog   uint64        // writes that Redis has not yet acknowledged
	Lag       time.Duration // since the host last knew that it had missed nothing; 0 if it never has

	Sent      uint64 // invalidations added to the stream
	Received  uint64 // invalidations from elsewhere, applied
	Purges    uint64 // times all caches were purged because invalidations may have been lost
	Malformed uint64 // entries skipped
}

// ReadStatus reads the status from the cluster's zones, in any process.
func ReadStatus(relay, backlog *zone.Zone) (Status, error) {
	p, _, err := loadPlace(records{relay})
	if err != nil {
		return Status{}, fmt.Errorf("cluster: %w", err)
	}
	s := Status{Error: p.Error, Sent: p.Sent, Received: p.Received, Purges: p.Purges, Malformed: p.Malformed}
	sent, _ := p.progress(backlog)
	s.Backlog = eventlog.Open(backlog).Head() - sent
	if p.Heard != 0 {
		s.Lag = uptime() - p.Heard
	}
	switch {
	case s.Error != "":
	case p.Heard == 0:
		s.Error = "connecting"
	case s.Lag > maxLag:
		s.Error = "the relay is not keeping up, or no worker is running it"
	default:
		s.Connected = true
	}
	return s, nil
}
