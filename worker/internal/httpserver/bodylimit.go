package httpserver

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

// A bodyLimit holds a body that the handler reads as it comes to client_max_body_size, until the handler
// begins its answer. From then on the two are a conversation, such as a gRPC stream, which has no natural size.
type bodyLimit struct {
	lifted atomic.Bool

	// These are the reader's.
	got int64
	err error
}

func (l *bodyLimit) lift() {
	if !l.lifted.Load() {
		l.lifted.Store(true)
	}
}

// read fails with an [http.MaxBytesError], which handlers know. A limit of 0 is none.
func (l *bodyLimit) read(from io.Reader, p []byte, limit int64) (int, error) {
	if l.err != nil {
		return 0, l.err
	}
	n, err := from.Read(p)
	l.got += int64(n)
	if limit > 0 && l.got > limit && !l.lifted.Load() {
		l.err = &http.MaxBytesError{Limit: limit}
		return n - int(l.got-limit), l.err
	}
	return n, err
}

func readUpTo(dst []byte, r io.Reader, limit int) ([]byte, error) {
	for {
		if len(dst) == cap(dst) {
			// One byte past the limit shows whether there is more.
			dst = slices.Grow(dst, min(max(len(dst), 4096), limit+1-len(dst)))
		}
		n, err := r.Read(dst[len(dst):cap(dst)])
		dst = dst[:len(dst)+n]
		switch {
		case len(dst) > limit:
			return nil, fasthttp.ErrBodyTooLarge
		case errors.Is(err, io.EOF):
			return dst, nil
		case err != nil:
			return nil, err
		}
	}
}

// isTooLarge reports whether a body of the declared length is past client_max_body_size.
func (s *Server) isTooLarge(length int64) bool {
	limit := s.cfg.Limits.ClientMaxBodySize
	return limit > 0 && length > limit
}
