// Package socket accepts connections and waits for their sockets. It knows nothing of HTTP, and has
// no timeout of its own.
//
// A [Listener] gives a [Socket] for each client. The usual one is in a [Poller]'s epoll set and can be
// parked, which is to wait without a goroutine. When it is ready, one of the [runners] resumes its [Owner].
package socket

import (
	"net"
	"os"
)

// A Socket is an accepted socket, and all that the server knows of how sockets are
// waited for. There are two: [polledSocket], which can park, and [plainSocket], which cannot.
type Socket interface {
	net.Conn

	// ReadNow and WriteNow never wait, and ignore deadlines. Either may do nothing although
	// it could have: ReadNow then gives ErrNotYet, and WriteNow 0, as it does after an error.
	ReadNow(p []byte) (int, error)
	WriteNow(p []byte, more bool) int // with more, p may wait in the kernel for the next write

	// Pending reports whether bytes have arrived and wait to be read.
	Pending() bool
	// SendFile sends n bytes from the file's position, or gives errors.ErrUnsupported.
	SendFile(f *os.File, n int64) (int64, error)
	CloseWrite() error
	// ResetOnClose chooses whether the client sees a close as an error or as the end of the stream.
	ResetOnClose(on bool)
	// OnHangUp has left called, unless stop is first, when the client ends its stream or the socket is
	// closed. It reads nothing. There is one watch at a time.
	OnHangUp(left func()) (stop func())

	// Park has the owner resumed once, on another goroutine, as soon as a Read would return: bytes or
	// the end of the stream have come, the socket is closed, or its read deadline is set in the past.
	// Unless CanPark, that happens at once, and the waiting is left to the owner's Read.
	Park(Owner)
	CanPark() bool
}

// An Owner is what serves a socket.
type Owner interface{ Resume() }

// ErrNotYet means that an operation would have had to wait.
var ErrNotYet error = notYet{}

// notYet is temporary, which is the one kind of error that a TLS connection survives.
type notYet struct{}

func (notYet) Error() string   { return "nothing has arrived yet" }
func (notYet) Timeout() bool   { return false }
func (notYet) Temporary() bool { return true }
