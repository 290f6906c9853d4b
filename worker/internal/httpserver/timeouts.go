package httpserver

import (
	"time"

	"github.com/prong/prong/internal/config"
)

// tickFor keeps the tick short beside the timeouts that it can delay.
func tickFor(l *config.Server) time.Duration {
	shortest := min(l.KeepaliveMinTimeout, l.ClientHeaderTimeout, l.ClientBodyTimeout, l.SendTimeout)
	if l.KeepaliveTimeout > 0 {
		shortest = min(shortest, l.KeepaliveTimeout)
	}
	return min(max(shortest/4, 25*time.Millisecond), time.Second)
}

// requestWait is the wait of an idle connection. Bytes that make no request do not renew its timeout,
// but a drain does not take their sender for silent.
func (c *conn) requestWait() wait {
	limits := &c.server.cfg.Limits
	timeout := limits.ClientHeaderTimeout
	if c.served {
		timeout = limits.KeepaliveTimeout
	}
	if c.since == 0 {
		c.since = now()
	}
	due := c.since.add(timeout)
	return wait{c.since, due, min(due, max(c.since, c.wire.heard).add(limits.KeepaliveMinTimeout))}
}

func (c *conn) greetingWait() wait {
	return waitUntil(c.since, c.since.add(c.server.cfg.Limits.ClientHeaderTimeout))
}
