package nethttp

import (
	"io"
	"net/http"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// eofAtClose is a body of Go 1.27.0's that has been skipped to its end.
type eofAtClose struct{ io.Reader }

func (eofAtClose) Close() error { return io.EOF }

func TestAChunkedBodyWhoseCloseGivesEOFHasEnded(t *testing.T) {
	c, r := &http1Conn{bodyLeft: unknownLength}, new(http.Request)
	(&chunkedBody{ReadCloser: eofAtClose{}, conn: c, original: r, given: r}).Close()
	must.Equal(t, c.bodyLeft, 0)
}
