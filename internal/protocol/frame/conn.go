//go:build linux && !prong_portable

package frame

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	maxFrame = 256 << 20
	maxBatch = 250 // the kernel takes 253 descriptors at a time
)

// Conn is one end of a connection. Any goroutine may Send; one may Receive.
type Conn struct {
	*net.UnixConn

	sending sync.Mutex

	// What has arrived but has not been returned yet.
	data []byte
	fds  []int
}

// New takes over c.
func New(c *net.UnixConn) *Conn { return &Conn{UnixConn: c} }

// FromFD takes over a connected socket, and closes fd.
func FromFD(fd int) (*Conn, error) {
	f := os.NewFile(uintptr(fd), "socket")
	defer f.Close()
	c, err := net.FileConn(f)
	if err != nil {
		return nil, err
	}
	uc, ok := c.(*net.UnixConn)
	if !ok {
		c.Close()
		return nil, fmt.Errorf("descriptor %d is not a unix socket", fd)
	}
	return New(uc), nil
}

// Send writes body and copies of fds, which stay the caller's. It takes numbers
// because both File.Fd and os.NewFile have side effects on a shared socket.
func (c *Conn) Send(body any, fds ...int) error {
	line, err := Encode(body, len(fds))
	if err != nil {
		return err
	}
	c.sending.Lock()
	defer c.sending.Unlock()
	for batch := range slices.Chunk(fds, maxBatch) {
		if _, _, err := c.WriteMsgUnix([]byte{' '}, unix.UnixRights(batch...), nil); err != nil {
			return err
		}
	}
	_, err = c.Write(line)
	return err
}

// Receive reads the next frame into body. Its files are close-on-exec, and the
// caller's to close. Once the peer is gone the error is io.EOF.
func (c *Conn) Receive(body any) ([]*os.File, error) {
	line, err := c.readLine()
	if err != nil {
		CloseFDs(c.fds)
		c.fds = nil
		return nil, err
	}
	want, err := Decode(line, body)
	fds := c.fds[:min(want, len(c.fds))]
	c.fds = c.fds[len(fds):]
	if err == nil && len(fds) < want {
		err = ErrFilesLost
	}
	if err != nil {
		CloseFDs(fds)
		return nil, err
	}
	var files []*os.File
	for _, fd := range fds {
		files = append(files, os.NewFile(uintptr(fd), "received"))
	}
	return files, nil
}

func (c *Conn) readLine() ([]byte, error) {
	for searched := 0; ; {
		if i := bytes.IndexByte(c.data[searched:], '\n'); i >= 0 {
			line := c.data[:searched+i]
			c.data = bytes.Clone(c.data[searched+i+1:]) // lets go of a large envelope
			return line, nil
		}
		searched = len(c.data)
		if searched > maxFrame {
			return nil, fmt.Errorf("message longer than %d bytes", maxFrame)
		}
		if err := c.fill(); err != nil {
			return nil, err
		}
	}
}

func (c *Conn) fill() error {
	c.data = slices.Grow(c.data, 1024)
	oob := make([]byte, unix.CmsgSpace(4*maxBatch))
	n, oobn, _, _, err := c.ReadMsgUnix(c.data[len(c.data):cap(c.data)], oob)
	// A peer that exits with frames unread resets the connection.
	if errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET) {
		return io.EOF
	}
	if err != nil {
		return err
	}
	c.data = c.data[:len(c.data)+n]
	controls, err := unix.ParseSocketControlMessage(oob[:oobn])
	for i := range controls {
		if fds, err := unix.ParseUnixRights(&controls[i]); err == nil {
			c.fds = append(c.fds, fds...)
		}
	}
	return err
}
