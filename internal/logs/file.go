package logs

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
)

// File is a log's destination, which can be swapped while others write to it.
type File struct {
	path string // empty where there is nothing to reopen

	mu sync.RWMutex // held for writing only to swap f
	f  *os.File
}

// Open opens path for appending and creates it if need be. The names "stderr"
// and "stdout", also under /dev, stand for the inherited streams, which cannot be
// opened anew if they are sockets. An empty path is stderr.
func Open(path string) (*File, error) {
	switch path {
	case "", "stderr", "/dev/stderr":
		return Adopt(os.Stderr), nil
	case "stdout", "/dev/stdout":
		return Adopt(os.Stdout), nil
	}
	f, err := openAppend(path)
	if err != nil {
		return nil, err
	}
	return &File{path: path, f: f}, nil
}

// Adopt takes over a file that is already open.
func Adopt(f *os.File) *File { return &File{f: f} }

// openAppend does not wait for a named pipe's reader, since the master opens logs
// on the goroutine that supervises. Writes still wait.
func openAppend(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o640)
	if errors.Is(err, syscall.ENXIO) {
		return nil, fmt.Errorf("log file: %w; is it a pipe with no reader?", err)
	}
	if err != nil {
		return nil, fmt.Errorf("log file: %w", err)
	}
	return f, nil
}

// Write appends p, which should hold whole lines.
func (l *File) Write(p []byte) (int, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.f.Write(p)
}

// Reopen opens the path afresh, after a rotation. If that fails, the log goes
// on in the old file. Streams and adopted files stay as they are.
func (l *File) Reopen() error {
	if l.path == "" {
		return nil
	}
	f, err := openAppend(l.path)
	if err != nil {
		return err
	}
	l.Replace(f)
	return nil
}

// Replace takes over f and closes the file that was in use.
func (l *File) Replace(f *os.File) {
	l.mu.Lock()
	old := l.f
	l.f = f
	l.mu.Unlock()
	_ = closeUnlessStream(old) // every write to it has already reported its own error
}

// OS returns the file in use, to pass to another process. The next Reopen,
// Replace or Close closes it.
func (l *File) OS() *os.File {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.f
}

// Close closes the file, unless it is a standard stream.
func (l *File) Close() error { return closeUnlessStream(l.OS()) }

func closeUnlessStream(f *os.File) error {
	if f == os.Stderr || f == os.Stdout {
		return nil
	}
	return f.Close()
}
