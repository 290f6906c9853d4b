//go:build !linux

package freeport

import (
	"io"
	"net"
)

// Reserve returns a loopback port that was free a moment ago. Only Linux can hold it.
func Reserve() (port int, hold io.Closer, err error) {
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return 0, nil, err
	}
	return l.Addr().(*net.TCPAddr).Port, io.NopCloser(nil), l.Close()
}
