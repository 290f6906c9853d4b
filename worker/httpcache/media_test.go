package httpcache_test

import (
	"context"
	"io"
	"net/http"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestAPlayerGetsTheStartOfASlowBodyBeforeItsEnd(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		ctx, cancel := context.WithTimeout(t.Context(), must.Patience)
		defer cancel()
		hasStart, goOn := context.WithCancel(ctx)
		defer goOn()
		r := k.start(func(a asked) answer {
			return answer{header: []string{"Cache-Control: " + a.header.Get("Give")}, length: 8, stream: func(w flusher) error {
				_, _ = io.WriteString(w, "head")
				_ = w.Flush()
				<-hasStart.Done()
				_, err := io.WriteString(w, "tail")
				return err
			}}
		})
		var bodies []io.Reader
		for _, control := range []string{"public", "private"} {
			resp, err := r.open(ctx, http.MethodGet, "/"+control, "Range: bytes=0-", "Give: max-age=600, "+control)
			must.OK(t, err)
			defer resp.Body.Close()
			must.Equal(t, resp.Status, "206 Partial Content")
			must.Equal(t, resp.Header.Get("Content-Range"), "bytes 0-7/8")
			start := make([]byte, 4)
			must.OK(t, must.Err(io.ReadFull(resp.Body, start)))
			must.Equal(t, string(start), "head")
			bodies = append(bodies, resp.Body)
		}
		goOn()
		for _, body := range bodies {
			rest, err := io.ReadAll(body)
			must.OK(t, err)
			must.Equal(t, string(rest), "tail")
		}
		stored := r.want("headtail", "hit", "/public")
		must.Equal(t, stored.Status, http.StatusOK)
		must.Equal(t, stored.Header.Get("Content-Range"), "")
	})
}
