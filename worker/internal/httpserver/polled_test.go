//go:build linux && !prong_portable

package httpserver_test

import (
	"net"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/valyala/fasthttp"
	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

func onlyPolled(t *testing.T) {
	if plain {
		t.Skip("this is about the poller")
	}
}

func TestIdleConnectionsHaveNoGoroutineAndNeedNoSweep(t *testing.T) {
	onlyPolled(t)
	const idle = 300
	for _, useTLS := range []bool{false, true} {
		r := serve(t, echo, withTLS(useTLS))
		before := runtime.NumGoroutine()
		for range idle {
			r.dial().send(get("/")).expect(200)
		}
		r.awaitCounts(idle, idle)
		if more := runtime.NumGoroutine() - before; more > idle/10 {
			t.Errorf("%d idle connections have %d goroutines", idle, more)
		}
		if r.NextSweep() < httpserver.Now().Add(r.cfg.Limits.KeepaliveTimeout/2) {
			t.Error("a sweep is due long before any timeout")
		}
	}
}

func TestHandlersThatSleepOrComputeHoldUpNobody(t *testing.T) {
	const sleepers = 500
	for _, threads := range []int{1, 4} {
		t.Run(strconv.Itoa(threads), func(t *testing.T) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(threads))
			var entered atomic.Int32
			var computed atomic.Bool
			wake := make(chan struct{})
			finish := sync.OnceFunc(func() { computed.Store(true); close(wake) })
			defer finish()
			r := serve(t, func(ctx *fasthttp.RequestCtx) {
				switch string(ctx.Path()) {
				case "/sleep":
					entered.Add(1)
					<-wake
				case "/compute":
					for entered.Add(1); !computed.Load(); {
					}
				}
			})
			quick := r.dial()
			var slow []*client
			for range sleepers + 1 {
				slow = append(slow, r.dial())
			}
			for _, c := range slow[1:] {
				c.send(get("/sleep"))
			}
			slow[0].send(get("/compute"))
			quick.send(get("/")).expect(200)
			must.Eventually(t, "every handler to have begun", func() bool { return entered.Load() == sleepers+1 })
			quick.send(get("/")).expect(200)
			r.dial().send(get("/")).expect(200)
			finish()
			for _, c := range slow {
				c.expect(200)
			}
		})
	}
}

var kinds = []bool{false, true}

// hasArrived reports whether c has unread bytes of which its poller, if any, has told. It does that only once.
// The socket's Pending would not do, since it puts right what a lost event has left wrong.
func hasArrived(c *httpserver.Conn) bool {
	if !c.Wire().CanPark() {
		return c.Wire().Pending()
	}
	s := reflect.ValueOf(c.Wire().Socket).Elem()
	mu := (*sync.Mutex)(s.FieldByName("mu").Addr().UnsafePointer())
	mu.Lock()
	defer mu.Unlock()
	return s.FieldByName("readable").Bool()
}

func TestUrgentDataLeavesNoRequestUnread(t *testing.T) {
	t.Parallel()
	entered, sent := make(chan struct{}, 2), make(chan struct{})
	c := serve(t, func(*fasthttp.RequestCtx) { entered <- struct{}{}; <-sent }).dial()
	c.send(get("/"))
	must.Receive(t, entered)
	c.send("GET / HT")
	raw, err := c.Conn.(*net.TCPConn).SyscallConn()
	must.OK(t, err)
	must.OK(t, raw.Control(func(fd uintptr) { err = unix.Sendto(int(fd), []byte("!"), unix.MSG_OOB, nil) }))
	must.OK(t, err)
	c.send("TP/1.1\r\nHost: test\r\n\r\n")
	close(sent)
	c.expect(200)
	c.expect(200)
}

func TestABurstIsSharedByTheServersOfASocket(t *testing.T) {
	socket := bind(t)
	var rigs []*rig
	for _, b := range httpserver.Balances(t, 4) {
		rigs = append(rigs, serveOn(t, socket, echo, func(cfg *Config) { cfg.Pool = httpserver.NewPool(1000, b) }))
	}
	// A server that a busy machine leaves unscheduled is passed over, by design.
	// Later bursts then make up for it.
	var shares []int
	for range 5 {
		var clients []*client
		for range 80 {
			clients = append(clients, rigs[0].dial())
		}
		for _, c := range clients {
			c.send(get("/")).expect(200)
		}
		shares = shares[:0]
		for _, r := range rigs {
			open, _ := r.Counts()
			shares = append(shares, open)
		}
		if slices.Max(shares) <= slices.Min(shares)*3/2 {
			return
		}
	}
	t.Errorf("the servers have %v connections", shares)
}
