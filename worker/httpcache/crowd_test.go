package httpcache_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/workertest"
)

const crowd = 20

// gather starts a leader, and once its handler runs a crowd, and returns when all of that waits.
func (r *rig) gather(path string, leader []string, each func(i int) []string) (all []<-chan workertest.Response) {
	calls, waits := r.calls.Load(), r.cache.Pages().Stats().Waits
	all = append(all, r.later(path, leader...))
	r.awaitCalls(calls + 1)
	for i := range crowd {
		all = append(all, r.later(path, each(i)...))
	}
	r.awaitWaiters(waits + crowd)
	return all
}

func anonymous(int) []string { return nil }

func TestACrowdMakesOneCallForEachVariant(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		gate := make(chan struct{})
		r := k.start(func(a asked) answer {
			<-gate
			return answer{header: []string{public, "Vary: Lang", "Set-Cookie: call=" + fmt.Sprint(a.call)}, body: a.header.Get("Lang")}
		})
		all := r.gather("/", []string{"Lang: 0"}, func(i int) []string { return []string{fmt.Sprint("Lang: ", (i+1)%3)} })
		close(gate)
		cookies := 0
		for i, answered := range all {
			got := must.Receive(t, answered)
			must.Equal(t, got.Body, fmt.Sprint(i%3))
			cookies += len(got.Header["Set-Cookie"])
		}
		must.Equal(t, r.calls.Load(), 3)
		must.Equal(t, cookies, 3)
	})
}

func TestThoseWhoWaitedForAnUnsharedAnswerAskSideBySide(t *testing.T) {
	for name, first := range map[string]answer{
		"private":  {header: []string{"Cache-Control: private, max-age=600"}},
		"no-cache": {header: []string{"Cache-Control: public, no-cache", `Etag: "a"`}},
		"nothing":  {},
		"an error": {status: http.StatusServiceUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			bothKinds(t, func(t *testing.T, k kind) {
				gate := make(chan struct{})
				var together sync.WaitGroup
				r := k.start(func(a asked) answer {
					if a.call == 1 {
						<-gate
					} else {
						together.Done()
						together.Wait()
					}
					return answer{status: first.status, header: first.header, body: a.header.Get("User")}
				})
				user := func(i int) []string { return []string{fmt.Sprint("User: ", i+1)} }
				together.Add(crowd)
				all := r.gather("/", user(-1), user)
				close(gate)
				for i, answered := range all {
					must.Equal(t, must.Receive(t, answered).Body, fmt.Sprint(i))
				}
				if first.status != 0 {
					return // an outage leaves no mark, so that the recovery is one call
				}
				together.Add(crowd)
				all = nil
				for i := range crowd {
					all = append(all, r.later("/", user(i-1)...))
				}
				for i, answered := range all {
					must.Equal(t, must.Receive(t, answered).Body, fmt.Sprint(i))
				}
			})
		})
	}
}

func TestOneUsersPrivateAnswerDoesNotScatterTheCrowd(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		gates := []chan struct{}{make(chan struct{}), make(chan struct{})}
		r := k.start(func(a asked) answer {
			<-gates[min(a.call, 2)-1]
			return answer{header: []string{"Cache-Control: max-age=600"}, body: a.header.Get("Cookie")}
		})
		all := r.gather("/", []string{"Cookie: sid=1"}, anonymous)
		close(gates[0])
		must.Equal(t, must.Receive(t, all[0]).Body, "sid=1")
		r.awaitWaiters(2*crowd - 1)
		close(gates[1])
		for _, answered := range all[1:] {
			must.Equal(t, must.Receive(t, answered).Body, "")
		}
		must.Equal(t, r.calls.Load(), 2)
	})
}

func TestAURLThatBecomesStorableIsStoredAtOnce(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer { return numbered([]string{public, "Cache-Control: no-store"}[a.call%2])(a) })
		r.want("1", "fwd", "/")
		r.want("2", "stored", "/")
		r.want("2", "hit", "/")
	})
}

func TestAURLThatWasPrivateForLongTakesOneMoreCallToBeStored(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		const private = 40
		r := k.start(func(a asked) answer {
			if a.call <= private {
				return numbered("Cache-Control: private")(a)
			}
			return numbered(public)(a)
		})
		for call := range private + 1 {
			r.want(fmt.Sprint(call+1), "fwd", "/")
		}
		if loads := r.cache.Pages().Stats().Loads; loads >= private/2 {
			t.Errorf("%d of the private answers had a claim", loads)
		}
		r.want(fmt.Sprint(private+2), "stored", "/")
		r.want(fmt.Sprint(private+2), "hit", "/")
	})
}

func TestAStreamLetsTheCrowdGoAtItsHead(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		gate, end := make(chan struct{}), make(chan struct{})
		r := k.start(func(a asked) answer {
			if a.call > 1 {
				return answer{body: "quick"}
			}
			<-gate
			return answer{header: []string{public, "Content-Type: text/event-stream"}, stream: func(w flusher) error {
				_ = w.Flush()
				<-end
				return nil
			}}
		})
		all := r.gather("/", nil, anonymous)
		close(gate)
		for _, answered := range all[1:] {
			must.Equal(t, must.Receive(t, answered).Body, "quick")
		}
		close(end)
		must.Equal(t, must.Receive(t, all[0]).Status, http.StatusOK)
	})
}

func TestAWaiterTakesOverFromAClientThatLeaves(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			if a.call == 1 {
				<-a.ctx.Done()
				return answer{header: []string{public}, body: "cut short"}
			}
			return answer{header: []string{public}, body: "whole"}
		})
		ctx, leave := context.WithCancel(t.Context())
		go func() {
			if resp, err := r.open(ctx, http.MethodGet, "/"); err == nil {
				resp.Body.Close()
			}
		}()
		r.awaitCalls(1)
		var all []<-chan workertest.Response
		for range crowd {
			all = append(all, r.later("/"))
		}
		r.awaitWaiters(crowd)
		leave()
		for _, answered := range all {
			must.Equal(t, must.Receive(t, answered).Body, "whole")
		}
		must.Equal(t, r.calls.Load(), 2)
	})
}

func TestAClientThatReadsNothingHoldsUpNobody(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		const size = 3 << 20
		followed := make(chan struct{})
		r := k.start(func(asked) answer {
			return answer{header: []string{public}, stream: func(w flusher) error {
				_, _ = io.WriteString(w, "x")
				_ = w.Flush()
				<-followed
				_, err := w.Write(make([]byte, size))
				return err
			}}
		})
		slow, err := r.open(t.Context(), http.MethodGet, "/")
		must.OK(t, err)
		defer slow.Body.Close()
		waiter := r.later("/")
		r.awaitWaiters(1)
		close(followed)
		must.Equal(t, len(must.Receive(t, waiter).Body), size+1)
		n, err := io.Copy(io.Discard, slow.Body)
		must.OK(t, err)
		must.Equal(t, n, size+1)
		must.Equal(t, r.calls.Load(), 1)
	})
}
