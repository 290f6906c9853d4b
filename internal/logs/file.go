package logs

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"

	"github.com/prong/prong/internal/sys"
)

// File is a log's destination, which can be swapped while others write to it.
type File struct {
	mu sync.RWMutex // held for writing only to swap f
	f  *os.File
}

// Open opens path for appending and creates it if need be. It does not wait for a
// named pipe's reader, since the master opens logs on the goroutine that
// supervises. Writes still wait.
func Open(path string) (*os.File, error) {
	f, err := sys.OpenOwn(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o640)
	if errors.Is(err, syscall.ENXIO) {
		return nil, fmt.Errorf("log file: %w; is it a pipe with no reader?", err)
	}
	if err != nil {
		return nil, fmt.Errorf("log file: %w", err)
	}
	return f, nil
}

// Adopt takes over a file that is already open.
func Adopt(f *os.File) *File { return &File{f: f} }

// Write appends p, which should hold whole lines, as [WriteLines] does.
func (l *File) Write(p []byte) (int, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return WriteLines(l.f, p)
}

// Replace takes over f and closes the file that was in use.
func (l *File) Replace(f *os.File) {
	l.mu.Lock()
	old := l.f
	l.f = f
	l.mu.Unlock()
	Close(old)
}

// Close closes a log's file, unless it is a standard stream. Every write has already reported its own error.
func Close(f *os.File) {
	if f != os.Stderr && f != os.Stdout {
		f.Close()
	}
}
