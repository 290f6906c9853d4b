package httpserver

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/worker/internal/httpserver/socket"
)

var (
	noDeadline time.Time
	longAgo    = time.Unix(1, 0)
)

// TimedOut reports whether a read or a write was ended by a timeout or a deadline.
func TimedOut(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }

// A Wire is a socket with send_timeout on its writes. It lies beneath TLS, which would not
// survive the timeouts by which a slow write is watched.
//
// A write deadline that is set through net.Conn's methods is the app's, and is obeyed. While the app
// has none, send_timeout applies.
type Wire struct {
	socket.Socket
	conn *Conn

	// These belong to the goroutine that reads.
	heard      Instant // when bytes last came that may make no request: under TLS, a handshake or a part of a record
	underTLS   bool
	noWait     bool    // a Read gives ErrNotYet where it would wait
	first      [1]byte // read to learn that the client has spoken
	holdsFirst bool    // and not yet passed on

	more      bool       // see ExpectMore
	writing   sync.Mutex // keeps the pieces of one Write together, and guards more
	stalled   atomic.Bool
	deadline  sync.Mutex   // held to change the write deadline, and appWrites with it
	appWrites atomic.Bool  // the write deadline is the app's
	blocked   atomic.Int64 // see BlockedSince
}

func (w *Wire) Read(p []byte) (n int, err error) {
	switch {
	case w.holdsFirst:
		n = copy(p, w.first[:])
		w.holdsFirst = n == 0
	case w.noWait:
		n, err = w.ReadNow(p)
	default:
		n, err = w.Socket.Read(p)
	}
	if w.underTLS && n > 0 {
		w.heard = Now()
	}
	return n, err
}

// Write first offers p to the socket, which nearly always takes it whole. That needs no timer.
func (w *Wire) Write(p []byte) (sent int, err error) {
	w.writing.Lock()
	defer w.writing.Unlock()
	more := w.more
	w.more = false
	if !w.appWrites.Load() {
		if sent = w.WriteNow(p, more); sent == len(p) {
			return sent, nil
		}
	}
	rest := p[sent:]
	n, err := w.persist(func(done int64) (int64, error) {
		n, err := w.Socket.Write(rest[done:])
		return int64(n), err
	})
	return sent + int(n), err
}

// ExpectMore says that the next Write is sure to be followed by another, with which it can share a packet.
func (w *Wire) ExpectMore() {
	w.writing.Lock()
	defer w.writing.Unlock()
	w.more = true
}

// persist calls send, a tick at a time, until it is done or has made no progress for send_timeout.
// One long wait would not do: the kernel reports room only once a good part of the buffer is free,
// so a client that reads slowly would look like one that has stopped.
func (w *Wire) persist(send func(done int64) (int64, error)) (done int64, err error) {
	defer w.blocked.Store(0)
	for progress := Now(); ; {
		w.blocked.Store(int64(progress))
		w.renewWriteDeadline()
		n, err := send(done)
		if n > 0 {
			done, progress = done+n, Now()
		}
		if !TimedOut(err) || w.appWrites.Load() {
			return done, err
		}
		if Now() >= w.conn.Due(InAnswer, progress) {
			w.stalled.Store(true)
			return done, err
		}
	}
}

// BlockedSince returns since when the client has taken nothing of a write that send_timeout limits, or zero.
func (w *Wire) BlockedSince() Instant {
	if w.appWrites.Load() {
		return 0
	}
	return Instant(w.blocked.Load())
}

// Stalled reports whether a write has reached send_timeout, or the connection was evicted.
func (w *Wire) Stalled() bool { return w.stalled.Load() }

// HasWriteDeadline reports whether the app has set one.
func (w *Wire) HasWriteDeadline() bool { return w.appWrites.Load() }

// giveUp closes the socket with no goodbye, which ends a read and a write alike.
func (w *Wire) giveUp() {
	w.stalled.Store(true)
	w.Close()
}

func (w *Wire) renewWriteDeadline() {
	w.deadline.Lock()
	defer w.deadline.Unlock()
	if !w.appWrites.Load() {
		_ = w.Socket.SetWriteDeadline(time.Now().Add(w.conn.server.Tick())) // the write reports a closed socket
	}
}

// SetWriteDeadline sets or clears the app's deadline.
func (w *Wire) SetWriteDeadline(t time.Time) error {
	if t.IsZero() && !w.appWrites.Load() {
		return nil // net/http clears it after every answer
	}
	w.deadline.Lock()
	defer w.deadline.Unlock()
	w.appWrites.Store(!t.IsZero())
	if t.IsZero() {
		t = time.Now().Add(w.conn.server.Tick()) // for a write that is waiting now
	}
	return w.Socket.SetWriteDeadline(t)
}

// sendIfFile sends a stretch of a regular file with sendfile. For any other reader, and where the
// system cannot do that, it sends nothing and gives errors.ErrUnsupported.
func (w *Wire) sendIfFile(r io.Reader) (int64, error) {
	file, limited := regularFile(r)
	if file == nil {
		return 0, errors.ErrUnsupported
	}
	start, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return 0, err
	}
	w.writing.Lock()
	defer w.writing.Unlock()
	n, err := w.persist(func(done int64) (int64, error) {
		// An attempt that timed out may have read more than it sent.
		if _, err := file.Seek(start+done, io.SeekStart); err != nil {
			return 0, err
		}
		return w.SendFile(file, limited.N-done)
	})
	limited.N -= n
	return n, err
}

func regularFile(r io.Reader) (*os.File, *io.LimitedReader) {
	if limited, ok := r.(*io.LimitedReader); ok {
		if file, ok := limited.R.(*os.File); ok {
			if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
				return file, limited
			}
		}
	}
	return nil, nil
}
