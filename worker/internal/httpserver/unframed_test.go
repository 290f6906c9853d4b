package httpserver_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestANetHTTPAnswerThatEndsWithItsConnectionIsResetUnlessWhole(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		goOn := make(chan struct{})
		r := serve(t, nil, transport, withHTTP(func(w http.ResponseWriter, r *http.Request) {
			if r.ProtoAtLeast(1, 1) {
				w.Header().Set("Transfer-Encoding", "identity")
			}
			fmt.Fprint(w, strings.Repeat("x", 3000)) // too much for net/http to give it a length
			if r.URL.RawQuery == "flush" {
				w.(http.Flusher).Flush()
			}
			switch r.URL.Path {
			case "/abort":
				panic(http.ErrAbortHandler)
			case "/panic":
				panic("broken")
			case "/exit":
				runtime.Goexit()
			case "/wait":
				<-goOn
			}
		}))
		ask := func(target, version string) *client {
			return r.dial().send("GET " + target + " HTTP/" + version + "\r\nHost: t\r\n\r\n")
		}
		for _, version := range []string{"1.0", "1.1"} {
			for _, query := range []string{"", "?flush"} {
				whole := ask("/"+query, version)
				must.Equal(t, len(whole.expect(200).body), 3000)
				whole.Close()
				for _, path := range []string{"/abort", "/panic", "/exit"} {
					must.Is(t, must.Err(io.ReadAll(ask(path+query, version).in)), syscall.ECONNRESET)
				}
			}
		}

		c := ask("/wait?flush", "1.0")
		must.OK(t, must.Err(c.in.Peek(1)))
		r.Drain()
		r.cutShort()
		must.Is(t, must.Err(io.ReadAll(c.in)), syscall.ECONNRESET)
		close(goOn)
	})
}

// cutShort is the coming of worker_shutdown_timeout.
func (r *rig) cutShort() int {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	return r.Wait(ended)
}
