package httpserver

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
)

// A BodyLimit holds a body that the handler reads as it comes to client_max_body_size, until the handler
// begins its answer. From then on the two are a conversation, such as a gRPC stream, which has no natural size.
//
// It also remembers what was wrong with the body. The handler sees a failed read and may answer as it
// likes, but its status is replaced, so that the client learns the cause.
type BodyLimit struct {
	lifted  atomic.Bool
	failure atomic.Int32

	// These are the reader's.
	got int64
	err error
}

// Lift ends the limit, on any goroutine.
func (l *BodyLimit) Lift() {
	if !l.lifted.Load() {
		l.lifted.Store(true)
	}
}

// Fail records the status for what is wrong with the body, unless there is one.
func (l *BodyLimit) Fail(status int) { l.failure.CompareAndSwap(0, int32(status)) }

// Failure returns that status, or 0.
func (l *BodyLimit) Failure() int { return int(l.failure.Load()) }

// Got is how much has been read. Only the reader may ask.
func (l *BodyLimit) Got() int64 { return l.got }

// Read fails with an [http.MaxBytesError], which handlers know.
func (l *BodyLimit) Read(s *Server, body io.Reader, p []byte) (int, error) {
	if l.err != nil {
		return 0, l.err
	}
	n, err := body.Read(p)
	l.got += int64(n)
	if limit := s.cfg.Limits.ClientMaxBodySize; s.IsTooLarge(l.got) && !l.lifted.Load() {
		l.Fail(http.StatusRequestEntityTooLarge)
		l.err = &http.MaxBytesError{Limit: limit}
		return n - int(l.got-limit), l.err
	}
	return n, err
}

// ReadUpTo appends a whole body to dst, which grows only with what has arrived.
func ReadUpTo(dst []byte, r io.Reader, limit int) ([]byte, error) {
	for {
		if len(dst) == cap(dst) {
			// One byte past the limit shows whether there is more.
			dst = slices.Grow(dst, min(max(len(dst), 4096), limit+1-len(dst)))
		}
		n, err := r.Read(dst[len(dst):cap(dst)])
		dst = dst[:len(dst)+n]
		switch {
		case len(dst) > limit:
			return nil, Refusal(http.StatusRequestEntityTooLarge)
		case errors.Is(err, io.EOF):
			return dst, nil
		case err != nil:
			return nil, err
		}
	}
}

// IsTooLarge reports whether a body of that length is past client_max_body_size.
func (s *Server) IsTooLarge(length int64) bool {
	limit := s.cfg.Limits.ClientMaxBodySize
	return limit > 0 && length > limit
}
