package httpserver_test

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http2"

	"github.com/prong/prong/internal/testutil/must"
)

// eitherHandler runs a test of sizesAndLengths in each of the ways in which a handler can be given a request.
func eitherHandler(t *testing.T, test func(t *testing.T, way func(*Config), release chan struct{})) {
	t.Parallel()
	var wg sync.WaitGroup // they mostly wait, so they need only one of -parallel's places
	for _, name := range []string{"buffered", "streamed", "nethttp"} {
		release := make(chan struct{})
		wg.Go(func() { t.Run(name, func(t *testing.T) { test(t, sizesAndLengths(name, release), release) }) })
	}
	wg.Wait()
}

// sizesAndLengths answers /N with N bytes, /endless with no end, and anything else with the length of its body.
// For /held it first waits until release is closed.
func sizesAndLengths(way string, release chan struct{}) func(*Config) {
	respond := func(path string, body io.Reader) (answer io.Reader, length int) {
		if size, err := strconv.Atoi(path[1:]); err == nil {
			return io.LimitReader(endless{}, int64(size)), size
		}
		switch path {
		case "/endless":
			return endless{}, -1
		case "/held":
			<-release
		}
		n, _ := io.Copy(io.Discard, body) // a failure changes the status
		text := strconv.Itoa(int(n))
		return strings.NewReader(text), len(text)
	}
	return func(cfg *Config) {
		cfg.Limits.HTTP2, cfg.Limits.StreamRequests = true, way == "streamed"
		cfg.Handler = func(ctx *fasthttp.RequestCtx) {
			body := ctx.RequestBodyStream()
			if body == nil {
				body = io.LimitReader(endless{}, int64(len(ctx.PostBody())))
			}
			ctx.SetBodyStream(respond(string(ctx.Path()), body))
		}
		if way == "nethttp" {
			cfg.HTTP = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				answer, _ := respond(r.URL.Path, r.Body)
				_, _ = io.Copy(w, answer) // the client reports what is missing
			})
		}
	}
}

func TestAnUnfinishedHTTP2HeadTimesOut(t *testing.T) {
	t.Parallel()
	whole := frameOf(kindHeaders, endsHeaders|endsStream, 3, headOf("GET", "/"))
	for name, part := range map[string]string{
		"no END_HEADERS":    frameOf(kindHeaders, endsStream, 3, headOf("GET", "/")),
		"part of a frame":   whole[:len(whole)-1],
		"part of its start": whole[:2],
	} {
		t.Run(name, func(t *testing.T) {
			eitherHandler(t, func(t *testing.T, way func(*Config), release chan struct{}) {
				path, withLog := accessLog(t)
				r := serve(t, nil, way, withLog, func(cfg *Config) { cfg.Limits.ClientHeaderTimeout = 2 * short })
				first, later := r.dialFrames(mostRoom), r.dialFrames(mostRoom).get(1, "/held")
				start := time.Now()
				first.send(part)
				later.send(part)
				later.await(kindGoAway, 0)
				notBefore(t, start, 2*short)
				close(release)
				must.Equal(t, later.answer(1), "0")
				r.awaitAccessLine(path, `" 408 `)
				must.OK(t, must.Err(io.ReadAll(first.in)))
				must.OK(t, must.Err(io.ReadAll(later.in)))
			})
		})
	}
}

func TestTricklingDoesNotExtendTheTimeForAnHTTP2Head(t *testing.T) {
	t.Parallel()
	r := serve(t, echo, withHTTP2, func(cfg *Config) { cfg.Limits.ClientHeaderTimeout = 2 * short })
	c := r.dialFrames(mostRoom).get(1, "/")
	c.answer(1)
	c.write(kindHeaders, endsStream, 3, headOf("GET", "/"))
	go func() {
		for err := error(nil); err == nil; time.Sleep(short / 10) {
			_, err = io.WriteString(c, frameOf(kindContinuation, 0, 3, nil))
		}
	}()
	c.await(kindGoAway, 0)
}

func TestUploadsThatAreNotReadYetHoldUpNoOther(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"streamed", "nethttp"} {
		const uploads, size = 100, 256 << 10
		release, answers := make(chan struct{}), make(chan http2Answer, uploads)
		c := serve(t, nil, sizesAndLengths(way, release), func(cfg *Config) { cfg.Limits.ClientBodyTimeout = 10 * short }).dialHTTP2()
		for range uploads {
			// A write to the pipe returns once the client has sent all that went before it.
			body, feed := io.Pipe()
			go func() { answers <- c.send(c.request("POST", "/held", body)) }()
			fed := make(chan struct{})
			go func() {
				_, _ = feed.Write(make([]byte, 64<<10)) // the answer shows a failure
				_, _ = feed.Write(make([]byte, 1))
				close(fed)
				_, _ = io.CopyN(feed, endless{}, size-64<<10-1)
				feed.Close()
			}()
			select {
			case <-fed:
			case <-time.After(must.Patience):
				close(release)
				t.Fatal("an upload was given no room")
			}
		}
		got := c.send(c.request("POST", "/", strings.NewReader("small")))
		close(release)
		must.Equal(t, got.body, "5")
		for range uploads {
			must.Equal(t, must.Receive(t, answers).body, strconv.Itoa(size))
		}
	}
}

func TestAnHTTP2BodyMayTrickleWithinOneFrame(t *testing.T) {
	eitherHandler(t, func(t *testing.T, way func(*Config), _ chan struct{}) {
		c := serve(t, nil, way, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = 3 * short }).dialFrames(mostRoom).beginPost(1)
		for _, b := range []byte(frameOf(kindData, endsStream, 1, make([]byte, 50))) {
			c.send(string([]byte{b}))
			time.Sleep(short / 10)
		}
		must.Equal(t, c.answer(1), "50")
	})
}

func TestAnswersThatWaitTheirTurnAreNotTimedOut(t *testing.T) {
	t.Parallel()
	const streams, size, timeout = 60, 100_000, 3 * short
	// Each limits what can be on its way: the sockets' buffers, the room of each stream, or that of the connection.
	for name, room := range map[string]struct{ stream, conn uint32 }{
		"socket": {mostRoom, mostRoom}, "stream": {32 << 10, mostRoom}, "connection": {mostRoom, 0},
	} {
		t.Run(name, func(t *testing.T) {
			eitherHandler(t, func(t *testing.T, way func(*Config), _ chan struct{}) {
				r := serve(t, nil, way, func(cfg *Config) { cfg.Limits.SendTimeout = timeout })
				c := frameClient{r.dialRaw().send(http2.ClientPreface)}
				c.write(kindSettings, 0, 0, []byte{0, 4, byte(room.stream >> 24), 0, byte(room.stream >> 8), 0})
				c.grant(0, room.conn+1)
				for i := range uint32(streams) {
					c.get(2*i+1, "/"+strconv.Itoa(size))
				}
				start, got := time.Now(), 0
				for ended := 0; ended < streams; {
					f := c.next()
					switch n := uint32(len(f.payload)); {
					case f.kind == kindReset:
						t.Fatalf("stream %d was reset after %v", f.stream, time.Since(start))
					case f.kind == kindData && n > 0:
						c.grant(f.stream, n)
						c.grant(0, n)
						got += int(n)
						time.Sleep(time.Until(start.Add(4 * timeout * time.Duration(got) / (streams * size))))
					}
					if f.endsAnswer() {
						ended++
					}
				}
				must.Equal(t, got, streams*size)
			})
		})
	}
}

func TestAnHTTP2ClientMayTakeAnAnswerByteByByte(t *testing.T) {
	eitherHandler(t, func(t *testing.T, way func(*Config), _ chan struct{}) {
		c := serve(t, nil, way, func(cfg *Config) { cfg.Limits.SendTimeout = 3 * short }).dialFrames(0).get(1, "/50")
		for range 50 {
			time.Sleep(short / 10)
			c.grant(1, 1)
		}
		must.Equal(t, len(c.answer(1)), 50)
	})
}

func TestAStreamWithNoRoomTimesOutOnABusyConnection(t *testing.T) {
	eitherHandler(t, func(t *testing.T, way func(*Config), _ chan struct{}) {
		const room = 10
		c := serve(t, nil, way, func(cfg *Config) { cfg.Limits.SendTimeout = 3 * short }).dialFrames(room)
		start := time.Now()
		c.get(1, "/endless").get(3, "/11").get(5, "/endless")
		for reset := 0; reset < 2; {
			switch f := c.next(); {
			case f.kind == kindReset && f.stream != 5:
				notBefore(t, start, 3*short)
				reset++
			case f.kind == kindData && f.stream == 5:
				time.Sleep(short / 10)
				c.grant(5, room)
			}
		}
		must.Equal(t, len(c.get(7, "/10").answer(7)), 10)
	})
}

func TestAnHTTP2ConnectionWithNoRoomForAnAnswersEndIsClosed(t *testing.T) {
	eitherHandler(t, func(t *testing.T, way func(*Config), _ chan struct{}) {
		r := serve(t, nil, way, func(cfg *Config) { cfg.Limits.SendTimeout = short })
		c := frameClient{r.dialRaw().send(http2.ClientPreface)}
		c.write(kindSettings, 0, 0, nil)
		c.get(1, "/65535").answer(1) // all that a connection has at first
		c.get(3, "/1").await(kindHeaders, 3)
		r.awaitCounts(0, 0)
	})
}

func TestAClosedHTTP2ConnectionLeavesNothingBehind(t *testing.T) {
	for _, way := range []string{"buffered", "nethttp"} {
		const clients = 200
		r := serve(t, nil, sizesAndLengths(way, nil))
		visit := func() {
			c := r.dialFrames(0).beginPost(1).get(3, "/1")
			c.await(kindHeaders, 3)
			c.Close()
			c.in = nil
			r.awaitCounts(0, 0)
		}
		visit()
		before := liveHeap()
		for range clients {
			visit()
		}
		must.Eventually(t, "the memory to be freed", func() bool { return (liveHeap()-before)/clients < 2<<10 })
	}
}

func TestOneHTTP2ConnectionHoldsABoundedShareOfBodies(t *testing.T) {
	const uploads, size = 240, 1 << 20
	for _, declared := range []int64{size, unknownLength} {
		release, answers := make(chan struct{}), make(chan http2Answer, uploads)
		c := serve(t, nil, sizesAndLengths("buffered", release)).dialHTTP2()
		c.expect(200, c.request("GET", "/", nil))
		before := liveHeap()
		for range uploads {
			req := c.request("POST", "/held", io.LimitReader(endless{}, size))
			req.ContentLength = declared
			go func() { answers <- c.send(req) }()
		}
		must.Eventually(t, "the first bodies", func() bool { return liveHeap()-before >= 16*size })
		held := 0
		for last := -size; held > last+size/4; time.Sleep(short) { // until it stops growing
			last, held = held, liveHeap()-before
		}
		small := []http2Answer{c.send(c.request("POST", "/", strings.NewReader("small"))), c.send(c.request("POST", "/", unsized("small")))}
		close(release)
		must.Equal(t, small[0].body+small[1].body, "55")
		for range uploads {
			must.Equal(t, must.Receive(t, answers).body, strconv.Itoa(size))
		}
		// The client is in this process too, with a buffer of a frame for each upload.
		if held > (56<<20)+uploads*(64<<10) {
			t.Errorf("%d MiB were held", held>>20)
		}
	}
}
