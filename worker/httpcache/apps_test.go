package httpcache_test

import (
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
)

// This file has habits of net/http's handlers and middleware that work without a cache.

type gzipWriter struct {
	http.ResponseWriter
	zipped io.Writer
}

func (w gzipWriter) Write(p []byte) (int, error) { return w.zipped.Write(p) }

func TestCompressionOutsideNeedNotRemoveALength(t *testing.T) {
	text := strings.Repeat("page ", 1000)
	r := startWith(t, func(w *worker.Worker, r *rig) {
		cached := r.cache.Handler(httpHandler(func(asked) answer { return answer{header: []string{public}, body: text} }))
		w.HandleHTTP(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			zipped := gzip.NewWriter(w)
			defer zipped.Close()
			cached.ServeHTTP(gzipWriter{w, zipped}, req)
		}))
	})
	for _, status := range []string{"stored", "hit"} {
		got := r.get("/", "Accept-Encoding: gzip")
		must.Say(t, got.Header.Get("Cache-Status"), status)
		unzipped, err := gzip.NewReader(strings.NewReader(got.Body))
		must.OK(t, err)
		body, err := io.ReadAll(unzipped)
		must.OK(t, err)
		must.Equal(t, string(body), text)
	}
}

// So ends a template that fails halfway, or a panic that middleware inside recovers from.
func TestAnErrorAfterTheHeadIsNotStored(t *testing.T) {
	r := startWith(t, func(w *worker.Worker, r *rig) {
		w.HandleHTTP(r.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Control", "public")
			fmt.Fprint(w, "half ")
			if r.calls.Add(1) == 1 {
				http.Error(w, "failed", http.StatusInternalServerError)
				return
			}
			fmt.Fprint(w, "and half")
		})))
	})
	r.want("half failed\n", "fwd", "/")
	r.want("half and half", "stored", "/")
}

func TestABodyAfterNoContentIsIgnored(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(asked) answer {
			return answer{status: http.StatusNoContent, header: []string{public}, body: "null"}
		})
		must.Equal(t, r.want("", "stored", "/").Status, http.StatusNoContent)
		must.Equal(t, r.want("", "hit", "/").Status, http.StatusNoContent)
	})
}

func TestANotModifiedDoesNotWaitForALongBody(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		const pieces = 4096
		var isWhole atomic.Bool
		r := k.start(func(asked) answer {
			return answer{header: []string{`Etag: "a"`}, stream: func(w flusher) error {
				piece := make([]byte, 32<<10)
				for range pieces {
					if _, err := w.Write(piece); err != nil {
						return err
					}
				}
				isWhole.Store(true)
				return nil
			}}
		})
		must.Equal(t, r.get("/", `If-None-Match: "a"`).Status, http.StatusNotModified)
		must.Equal(t, isWhole.Load(), false)
	})
}

func TestAPlayerHearsAStreamOfUnknownLength(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		gate := make(chan struct{})
		r := k.start(func(asked) answer {
			return answer{header: []string{public}, stream: func(w flusher) error {
				fmt.Fprint(w, "sound")
				err := w.Flush()
				<-gate
				return err
			}}
		})
		defer close(gate)
		status, _ := r.begin("/", len("sound"), "Range: bytes=0-")
		must.Equal(t, status, http.StatusOK)
	})
}

func TestAWorkerCollectsFewLargeBodiesOfOneURLAtOnce(t *testing.T) {
	large := strings.Repeat("x", 1<<20)
	for name, length := range map[string]int{"known": len(large) + 1, "unknown": 0} {
		t.Run(name, func(t *testing.T) {
			bothKinds(t, func(t *testing.T, k kind) {
				gate := make(chan struct{})
				open := sync.OnceFunc(func() { close(gate) })
				r := k.start(func(a asked) answer {
					if a.call == 1 { // so that nobody waits
						return answer{}
					}
					return answer{header: []string{public}, length: length, stream: func(w flusher) error {
						fmt.Fprint(w, large)
						err := w.Flush()
						if a.call <= 3 {
							<-gate
						}
						fmt.Fprint(w, "!")
						return err
					}}
				})
				defer open()
				r.get("/")
				_, first := r.begin("/", len(large))
				_, second := r.begin("/", len(large))
				r.want(large+"!", "fwd", "/")
				r.want(large+"!", "fwd", "/")
				open()
				_, err := io.Copy(io.Discard, io.MultiReader(first, second))
				must.OK(t, err)
				r.want(large+"!", "hit", "/")
				must.OK(t, r.cache.Purge(t.Context()))
				r.want(large+"!", "fwd", "/")
				r.want(large+"!", "hit", "/")
			})
		})
	}
}

func TestARangeOfALargePrivateBodyIsTheHandlersToCut(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		large := strings.Repeat("x", 1<<20)
		r := k.start(func(a asked) answer {
			if a.header.Get("Range") != "" {
				return answer{status: http.StatusPartialContent, header: []string{"Content-Range: bytes 0-1/1048576"}, body: "ok"}
			}
			return answer{length: len(large), stream: func(w flusher) error {
				_, err := io.WriteString(w, large)
				return err
			}}
		})
		r.want("ok", "fwd", "/", "Range: bytes=0-1")
	})
}

// begin reads that many bytes of an answer.
func (r *rig) begin(path string, bytes int, header ...string) (status int, rest io.Reader) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), must.Patience)
	r.t.Cleanup(cancel)
	resp, err := r.open(ctx, http.MethodGet, path, header...)
	must.OK(r.t, err)
	r.t.Cleanup(func() { resp.Body.Close() })
	_, err = io.CopyN(io.Discard, resp.Body, int64(bytes))
	must.OK(r.t, err)
	return resp.StatusCode, resp.Body
}

// echo's handlers return their errors, and the router writes them, to the writer that the handler had.
func TestAHandlerThatWritesNothingLeavesTheAnswerToOthers(t *testing.T) {
	r := startWith(t, func(w *worker.Worker, r *rig) {
		w.HandleHTTP(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			r.cache.Handler(http.HandlerFunc(func(inner http.ResponseWriter, _ *http.Request) {
				if req.URL.Path != "/private" {
					inner.Header().Set("Cache-Control", "public")
				}
				if req.URL.Path != "/outer" {
					w = inner
				}
			})).ServeHTTP(w, req)
			w.Header().Set("Reason", "none")
			http.Error(w, "no", http.StatusForbidden)
		}))
	})
	for _, path := range []string{"/private", "/inner", "/inner", "/outer", "/outer"} {
		got := r.want("no\n", "fwd", path)
		must.Equal(t, fmt.Sprint(got.Status, got.Header["Reason"]), "403 [none]")
	}
}

type panickingWriter struct {
	http.ResponseWriter
	reached chan struct{}
}

func (w panickingWriter) Flush() {
	close(w.reached)
	panic("cannot flush")
}

// A slow body is sent on another goroutine than the handler's, where a panic would end the worker.
func TestAPanicOfTheClientsWriterEndsOnlyItsRequest(t *testing.T) {
	reached := make(chan struct{})
	r := startWith(t, func(w *worker.Worker, r *rig) {
		cached := r.cache.Handler(httpHandler(func(asked) answer {
			return answer{header: []string{public}, stream: func(w flusher) error {
				fmt.Fprint(w, "slow")
				err := w.Flush()
				<-reached
				return err
			}}
		}))
		w.HandleHTTP(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) { cached.ServeHTTP(panickingWriter{w, reached}, req) }))
	})
	if got := r.get("/"); got.Status == http.StatusOK {
		t.Errorf("the panic was lost: %v", got)
	}
	r.want("slow", "hit", "/")
}
