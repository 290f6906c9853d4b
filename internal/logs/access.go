package logs

import (
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	flushAfter = time.Second

	// The kernel keeps an append to a file whole at any size, but a write to a
	// pipe only up to PIPE_BUF.
	fileBatch = 64 << 10
	pipeBatch = 4096
)

// Access is one worker's access log. It writes each line at once, unless it has a spool: see [SpoolSize].
type Access struct {
	errors *slog.Logger
	format format

	mu      sync.Mutex // guards the rest, and the format's cached time
	file    *os.File
	buf     []byte
	spooled *atomic.Uint32 // the length of buf, for the master; nil without a spool
	batch   int
	timer   *time.Timer // runs only while buf holds something
	failing bool
}

// NewAccess returns the log that the given worker writes to file, in the
// combined format or as JSON. A write that fails is reported to errors.
func NewAccess(file *os.File, json bool, worker int, errors *slog.Logger) *Access {
	return &Access{file: file, errors: errors, format: format{json: json, worker: worker}, batch: batchFor(file)}
}

func batchFor(f *os.File) int {
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		return fileBatch
	}
	return pipeBatch
}

// Log adds a line, which reaches the file within a second. It keeps nothing of r.
func (a *Access) Log(r *Request) {
	a.mu.Lock()
	defer a.mu.Unlock()
	held := len(a.buf)
	a.buf = a.format.appendLine(a.buf, r)
	switch {
	case a.spooled == nil:
		a.write(len(a.buf))
		return
	case held > 0 && len(a.buf) > a.batch:
		a.write(held)
	case held > 0:
	case a.timer == nil:
		a.timer = time.AfterFunc(flushAfter, a.Flush)
	default:
		a.timer.Reset(flushAfter)
	}
	a.spooled.Store(uint32(len(a.buf)))
}

// Flush writes the lines that are held.
func (a *Access) Flush() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.write(len(a.buf))
}

// Replace finishes the old file and goes on in f.
func (a *Access) Replace(f *os.File) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.write(len(a.buf))
	Close(a.file)
	a.file, a.batch = f, batchFor(f)
}

// write sends the first n bytes. They are dropped if that fails: a full disk
// must not fill the memory too.
func (a *Access) write(n int) {
	if n == 0 {
		return
	}
	_, err := WriteLines(a.file, a.buf[:n])
	if a.spooled != nil {
		a.spooled.Store(0)
	}
	if err != nil && !a.failing {
		a.errors.Error("the access log is losing lines", "error", err)
	}
	a.failing = err != nil
	a.buf = a.buf[:copy(a.buf, a.buf[n:])]
}
