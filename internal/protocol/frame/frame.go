package frame

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"syscall"
)

// Version changes only when an older reader would misunderstand a frame.
const Version = 1

var (
	// ErrVersion means that the peer is a release which this one cannot talk to.
	ErrVersion = errors.New("unknown protocol version")
	// ErrMalformed means that the peer sent something other than a frame.
	ErrMalformed = errors.New("malformed message")
	// ErrFilesLost means that a frame came without its descriptors, as it does
	// when the receiver is at its limit of open files. The next frame is intact.
	ErrFilesLost = errors.New("descriptors lost in transit; too many open files?")
)

type envelope struct {
	Version int             `json:"v"`
	Files   int             `json:"files,omitempty"`
	Body    json.RawMessage `json:"body"`
}

// Encode returns the line that Send writes for body and that many descriptors.
func Encode(body any, files int) ([]byte, error) {
	raw, err := json.Marshal(body)
	if err != nil {
		return nil, err
	}
	line, err := json.Marshal(envelope{Version: Version, Files: files, Body: raw})
	return append(line, '\n'), err
}

// Decode fills body from a line, and returns how many descriptors go with it.
func Decode(line []byte, body any) (files int, err error) {
	var f envelope
	if err := json.Unmarshal(line, &f); err != nil || f.Files < 0 {
		return 0, fmt.Errorf("%w: %.40q", ErrMalformed, line)
	}
	if f.Version != Version {
		return f.Files, fmt.Errorf("%w %d: this binary speaks %d", ErrVersion, f.Version, Version)
	}
	if err := json.Unmarshal(f.Body, body); err != nil {
		return f.Files, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return f.Files, nil
}

// FD returns the descriptor of an open file or socket, which must stay open while
// the number is in use, or -1. Unlike File.Fd it does not make it blocking.
func FD(c syscall.Conn) int {
	n := -1
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { n = int(fd) }) // fails only once closed
	}
	return n
}

// CloseFiles closes what Receive returned. A caller that keeps a file puts nil in its place.
func CloseFiles(files []*os.File) {
	for _, f := range files {
		f.Close()
	}
}
