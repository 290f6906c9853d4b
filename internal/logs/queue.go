package logs

import (
	"bytes"
	"os"
	"sync/atomic"
	"time"
)

// backlog is how many lines may wait for a log's reader.
const backlog = 1000

// Queue takes the master's own log lines. A pipe, a socket or a terminal holds
// up its writer for as long as nobody reads, and supervision has to go on. So lines
// for those are written by another goroutine, and dropped once too many wait.
type Queue struct {
	target atomic.Pointer[queueTarget]
	queue  chan func()
	lost   atomic.Int64
}

type queueTarget struct {
	file    *os.File
	regular bool
}

// NewQueue starts on stderr.
func NewQueue() *Queue {
	w := &Queue{queue: make(chan func(), backlog)}
	w.Replace(os.Stderr)
	go func() {
		for write := range w.queue {
			write()
		}
	}()
	return w
}

// Replace takes over f, and closes the file that was in use. That does not wait
// for a write that is stuck.
func (w *Queue) Replace(f *os.File) {
	info, err := f.Stat()
	old := w.target.Swap(&queueTarget{f, err == nil && info.Mode().IsRegular()})
	if old != nil {
		Close(old.file)
	}
}

// Write never fails: there would be nowhere to say so.
func (w *Queue) Write(line []byte) (int, error) {
	if w.target.Load().regular {
		w.write(line)
		return len(line), nil
	}
	line = bytes.Clone(line)
	select {
	case w.queue <- func() { w.write(line) }:
	default:
		w.lost.Add(1)
	}
	return len(line), nil
}

// write goes on in the new file if the old one is replaced meanwhile.
func (w *Queue) write(line []byte) {
	for {
		target := w.target.Load()
		n, err := WriteLines(target.file, line)
		if err == nil || target == w.target.Load() {
			return
		}
		line = line[n:]
	}
}

// TakeLost returns how many lines were dropped, once the reader has caught up.
func (w *Queue) TakeLost() int64 {
	if len(w.queue) > 0 {
		return 0
	}
	return w.lost.Swap(0)
}

// Flush gives the reader a moment to take the lines that wait.
func (w *Queue) Flush() {
	flushed, timeout := make(chan struct{}), time.After(time.Second)
	select {
	case w.queue <- func() { close(flushed) }:
	case <-timeout:
		return
	}
	select {
	case <-flushed:
	case <-timeout:
	}
}
