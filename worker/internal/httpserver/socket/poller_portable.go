//go:build !linux || prong_portable

package socket

// A Poller needs epoll. Without that there is none, and every socket is plain.
type Poller struct{}

// NewPoller returns nil.
func NewPoller() (*Poller, error) { return nil, nil }

// Close does nothing.
func (*Poller) Close() {}
