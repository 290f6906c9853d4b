package httpcache_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/httpcache"
)

func TestPartsAreCutFromTheWhole(t *testing.T) {
	for _, control := range []string{public, "Cache-Control: private"} {
		t.Run(control, func(t *testing.T) {
			bothKinds(t, func(t *testing.T, k kind) {
				r := k.start(func(a asked) answer {
					if a.header.Get("Range")+a.header.Get("If-None-Match") != "" {
						t.Errorf("the handler was asked for a part: %v", a.header)
					}
					return answer{header: []string{control, `Etag: "a"`}, length: 10, body: "0123456789"}
				})
				for i, c := range []struct {
					header []string
					want   string
				}{
					{[]string{"Range: bytes=2-4"}, "206 234 bytes 2-4/10"},
					{[]string{"Range: bytes=-2"}, "206 89 bytes 8-9/10"},
					{[]string{"Range: bytes=10-"}, "416  bytes */10"},
					{[]string{"Range: bytes=2-4", `If-Range: "b"`}, "200 0123456789 "},
					{[]string{`If-None-Match: W/"a"`}, "304  "},
					{[]string{`If-None-Match: "b"`}, "200 0123456789 "},
				} {
					path := fmt.Sprint("/", i)
					got := r.get(path, c.header...)
					must.Equal(t, fmt.Sprint(got.Status, " ", got.Body, " ", got.Header.Get("Content-Range")), c.want)
					if control == public {
						r.want("0123456789", "hit", path)
						must.Equal(t, r.get(path, c.header...).Status, got.Status)
					}
				}
			})
		})
	}
}

func TestOnlyAWholeAnswerIsStored(t *testing.T) {
	part := func(err error) func(flusher) error {
		return func(w flusher) error { _, _ = io.WriteString(w, "par"); _ = w.Flush(); return err }
	}
	firsts := map[string]answer{
		"/206":    {status: 206, header: []string{public, "Content-Range: bytes 0-2/5"}, body: "par"},
		"/304":    {status: 304, header: []string{public}},
		"/head":   {header: []string{public}},
		"/broken": {header: []string{public}, stream: part(errBroke)},
		"/short":  {header: []string{public}, stream: part(nil), length: 5},
	}
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			if a.header.Get("First") != "" {
				return firsts[a.target]
			}
			return answer{header: []string{public}, body: "whole"}
		})
		for path := range firsts {
			method := http.MethodGet
			if path == "/head" {
				method = http.MethodHead
			}
			if got := r.do(method, path, "First: yes"); got.Status == http.StatusOK && method == http.MethodGet {
				t.Errorf("%s: the part passed for the whole: %v", path, got)
			}
			r.want("whole", "stored", path)
		}
	})
}

func TestABodyPastTheLimitPassesAsItComes(t *testing.T) {
	for name, length := range map[string]int{"of a known length": 200_003, "of an unknown length": 0} {
		t.Run(name, func(t *testing.T) {
			bothKinds(t, func(t *testing.T, k kind) {
				seen, first := make(chan struct{}), strings.Repeat("x", 200_000)
				k.options = []httpcache.Option{httpcache.MaxSize(50_000)}
				r := k.start(func(asked) answer {
					return answer{header: []string{public}, length: length, stream: func(w flusher) error {
						_, _ = io.WriteString(w, first)
						_ = w.Flush()
						<-seen
						_, err := io.WriteString(w, "end")
						return err
					}}
				})
				resp, err := r.open(t.Context(), http.MethodGet, "/")
				must.OK(t, err)
				defer resp.Body.Close()
				_, err = io.ReadFull(resp.Body, make([]byte, len(first)/2))
				must.OK(t, err)
				close(seen)
				rest, err := io.ReadAll(resp.Body)
				must.OK(t, err)
				must.Equal(t, string(rest), first[len(first)/2:]+"end")
				r.want(first+"end", "fwd", "/")
			})
		})
	}
}

func TestAPartOfALargeBodyIsLeftToTheHandler(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		k.options = []httpcache.Option{httpcache.MaxSize(10)}
		r := k.start(func(a asked) answer {
			if a.header.Get("Range") == "bytes=5-6" {
				return answer{status: 206, header: []string{public}, body: "56"}
			}
			return answer{header: []string{public}, length: 1 << 40, stream: func(w flusher) (err error) {
				for err == nil {
					_, err = w.Write(make([]byte, 1<<16))
				}
				return err
			}}
		})
		r.want("56", "fwd", "/", "Range: bytes=5-6")
		must.Equal(t, r.calls.Load(), 2)
		r.want("56", "fwd", "/", "Range: bytes=5-6")
		must.Equal(t, r.calls.Load(), 3)
	})
}

func TestTheLargestBodyThatTheZoneTakesIsStored(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		body := strings.Repeat("x", 4<<20)
		r := k.start(func(a asked) answer {
			return answer{header: []string{public}, body: map[string]string{"/fits": body[1000:], "/large": body}[a.target]}
		})
		r.want(body[1000:], "stored", "/fits")
		r.want(body[1000:], "hit", "/fits")
		r.want(body, "fwd", "/large")
		r.want(body, "fwd", "/large")
	})
}
