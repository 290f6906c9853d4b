package resource

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/sys"
)

// A Listener is a *net.TCPListener or a *net.UnixListener.
type Listener interface {
	net.Listener
	syscall.Conn
}

// Listen opens an address, and fails if any other socket has it. It leaves out reuseport and backlog,
// which one worker in development can do without, and which [OpenSockets] adds.
//
// As with a port, anybody may connect to a unix socket: its folder's permissions are the way to limit that.
func Listen(l config.Listen) (_ Listener, err error) {
	defer func() { err = listenError(l, err) }()
	if l.Network == "unix" {
		if err := clearSocketPath(l.Address); err != nil {
			return nil, err
		}
	}
	if err := checkInterface(l.Address); err != nil {
		return nil, err
	}
	var plain net.ListenConfig
	plain.SetMultipathTCP(false)
	socket, err := plain.Listen(context.Background(), l.Network, l.Address)
	if err != nil {
		return nil, err
	}
	if l.Network == "unix" {
		// Other systems serve one developer, who can do without it.
		if err := os.Chmod(l.Address, 0o666); err != nil && !sys.Portable {
			socket.Close()
			return nil, err
		}
	}
	return socket.(Listener), nil
}

// listenError names the address once, as the conf has it. It returns nil for nil.
func listenError(l config.Listen, err error) error {
	if err == nil {
		return nil
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		err = call.Err
	}
	return fmt.Errorf("listen %s: %w", l, err)
}

// checkInterface refuses an address such as [fe80::1%eth9]:80 if there is no eth9. Package net would leave the name out.
func checkInterface(address string) (err error) {
	addr, _ := netip.ParseAddrPort(address)
	if name := addr.Addr().Zone(); strings.Trim(name, "0123456789") != "" {
		_, err = net.InterfaceByName(name)
	}
	return err
}

// clearSocketPath removes a unix socket that a dead server left, and nothing else.
func clearSocketPath(path string) error {
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != os.ModeSocket {
			return errors.New("a file that is not a socket is in the way")
		}
		conn, err := net.Dial("unix", path)
		if err == nil {
			conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			os.Remove(path)
		}
	}
	return nil
}
