package resource

import (
	"errors"
	"net"
	"os"
	"syscall"
)

// ClearSocketPath removes a unix socket that a dead server left, and nothing else.
func ClearSocketPath(path string) error {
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
