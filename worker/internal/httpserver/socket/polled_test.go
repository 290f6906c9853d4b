//go:build linux && !prong_portable

package socket

import (
	"fmt"
	"io"
	"net"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/testutil/must"
)

// A rig is a socket on loopback that is bound, and from listen on has a Listener and a Poller.
type rig struct {
	t        *testing.T
	bound    *net.TCPListener
	listener *Listener
	poller   *Poller
}

func bind(t *testing.T) *rig {
	bound, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must.OK(t, err)
	t.Cleanup(func() { bound.Close() })
	return &rig{t: t, bound: bound}
}

func (r *rig) listen() *rig {
	var err error
	r.listener, err = NewListener(r.bound)
	must.OK(r.t, err)
	r.t.Cleanup(func() { r.listener.Close() })
	r.poller, err = NewPoller()
	must.OK(r.t, err)
	r.t.Cleanup(r.poller.Close)
	return r
}

func (r *rig) dial() net.Conn {
	c, err := net.Dial("tcp", r.bound.Addr().String())
	must.OK(r.t, err)
	r.t.Cleanup(func() { c.Close() })
	must.OK(r.t, c.SetDeadline(time.Now().Add(must.Patience)))
	return c
}

func (r *rig) take() *polledSocket {
	must.OK(r.t, r.listener.Await())
	s, err := r.listener.Take(r.poller)
	must.OK(r.t, err)
	r.t.Cleanup(func() { s.Close() })
	return s.(*polledSocket)
}

func TestAClosedSocketNeverUsesItsOldDescriptor(t *testing.T) {
	r := bind(t).listen()
	r.dial()
	closed := r.take()
	must.OK(t, closed.Close())

	// The number goes to another socket, which has something to read.
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
	must.OK(t, err)
	defer unix.Close(pair[0])
	defer unix.Close(pair[1])
	closed.fd, closed.readable = pair[0], true
	must.OK(t, must.Err(unix.Write(pair[1], []byte("theirs"))))

	buf := make([]byte, 10)
	must.Equal(t, closed.WriteNow(buf, false), 0)
	must.Equal(t, closed.Pending(), false)
	must.Is(t, must.Err(closed.Write(buf)), net.ErrClosed)
	must.Is(t, must.Err(closed.ReadNow(buf)), net.ErrClosed)
	must.Is(t, must.Err(closed.Read(buf)), net.ErrClosed)
	must.Is(t, closed.CloseWrite(), net.ErrClosed)
	must.Is(t, closed.Close(), net.ErrClosed)
	must.Is(t, must.Err(unix.Read(pair[1], buf)), unix.EAGAIN)
}

// An echoer sends back what its socket's client has sent, and closes it.
type echoer struct{ Socket }

func (e echoer) Resume() {
	buf := make([]byte, 10)
	n, _ := e.Read(buf)     // the client reports what is missing
	_, _ = e.Write(buf[:n]) // likewise
	e.Close()
}

func TestReadyConnectionsAreServedInOrder(t *testing.T) {
	r := bind(t).listen()
	// With a standby that never comes, the queue only grows.
	queue := &r.poller.runners
	queue.mu.Lock()
	queue.standby = true
	queue.mu.Unlock()
	var clients []net.Conn
	for range 50 {
		clients = append(clients, r.dial())
		s := r.take()
		s.Park(echoer{s})
	}

	var want []string
	for i := range clients {
		c := clients[i*7%len(clients)]
		must.OK(t, must.Err(fmt.Fprint(c, i)))
		want = append(want, c.LocalAddr().String())
		must.Eventually(t, "the connection to be queued", func() bool {
			queue.mu.Lock()
			defer queue.mu.Unlock()
			return queue.last != nil && queue.last.RemoteAddr().String() == want[i]
		})
	}
	queue.mu.Lock()
	var popped []*polledSocket
	for _, addr := range want {
		popped = append(popped, queue.pop())
		must.Equal(t, popped[len(popped)-1].RemoteAddr().String(), addr)
	}
	queue.standby = false
	queue.mu.Unlock()
	queue.add(popped...)
	for i := range clients {
		heard, err := io.ReadAll(clients[i*7%len(clients)])
		must.OK(t, err)
		must.Equal(t, string(heard), strconv.Itoa(i))
	}
}

func TestConnectionsHaveTheOptionsThatNetWouldSet(t *testing.T) {
	r := bind(t)
	r.dial() // queued before there is a listener
	r.listen()
	for range 2 {
		fd := r.take().fd
		noDelay, _ := unix.GetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY)
		probes, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE)
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
		if noDelay == 0 || probes == 0 || flags&unix.FD_CLOEXEC == 0 {
			t.Errorf("no delay: %d, probes: %d, flags: %#x", noDelay, probes, flags)
		}
		r.dial()
	}
}

func TestAListenerOnEveryInterfaceTellsWhichOneTheClientReached(t *testing.T) {
	r := bind(t).listen()
	c, s := r.dial(), r.take()
	s.local = &net.TCPAddr{IP: net.IPv4zero}
	must.Equal(t, fmt.Sprint(s.LocalAddr(), " ", s.RemoteAddr()), fmt.Sprint(c.RemoteAddr(), " ", c.LocalAddr()))
}
