package httpserver_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

func askFirst(path string, length int) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: t\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", path, length)
}

func TestAHandlerMayRefuseAnUploadBeforeItIsSent(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			if string(ctx.Path()) == "/refuse" {
				ctx.Error(fmt.Sprint(ctx.Request.Header.ContentLength()), fasthttp.StatusForbidden)
				return
			}
			echo(ctx)
		}, streamed, transport)
		c := r.dial()
		c.send(askFirst("/", 2)).expect(100)
		must.Equal(t, c.send("ok").expect(200), reply{body: "ok"})
		must.Equal(t, c.send(askFirst("/refuse", 5000)).expect(403), reply{body: "5000", last: true})
		c.expectEOF()
	})
}

func TestAnUnreadBodyIsNeverTakenForARequest(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) { ctx.SetBody(ctx.Path()) }, streamed, transport)
		hidden := get("/hidden")
		c := r.dial().send(post(hidden) + get("/next"))
		must.Equal(t, c.expect(200), reply{body: "/"})
		must.Equal(t, c.expect(200), reply{body: "/next"})
		for _, start := range []string{postHead(len(hidden)), chunked(hidden)} {
			c := r.dial().send(start)
			must.Equal(t, c.expect(200), reply{body: "/", last: true})
			c.send(hidden).expectEOF()
		}
	})
}

func TestAnAnswerMayStreamWhileTheUploadDoes(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			lines := bufio.NewScanner(ctx.RequestBodyStream())
			ctx.Response.ImmediateHeaderFlush = true
			fast.Stream(ctx, func(w *bufio.Writer) error {
				for lines.Scan() {
					fmt.Fprintln(w, strings.ToUpper(lines.Text()))
					w.Flush()
				}
				return lines.Err()
			})
		}, streamed, transport)
		c := r.dial().send(postHead(4))
		resp, err := http.ReadResponse(c.in, nil)
		must.OK(t, err)
		defer resp.Body.Close()
		answers := bufio.NewReader(resp.Body)
		for _, line := range []string{"a\n", "b\n"} {
			c.send(line)
			got, _ := answers.ReadString('\n')
			must.Equal(t, got, strings.ToUpper(line))
		}
		must.Is(t, must.Err(answers.ReadByte()), io.EOF)
	})
}

func TestAStreamedUploadDropsItsTrailerAndHasItsFaults(t *testing.T) {
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		body, err := io.ReadAll(ctx.RequestBodyStream())
		fmt.Fprintf(ctx, "%q %s %v", body, ctx.Request.Header.Peek("Sum"), err)
	}, streamed)
	const head = "POST / HTTP/1.1\r\nHost: t\r\nTransfer-Encoding: chunked\r\nTrailer: Sum\r\n\r\n"
	c := r.dial().send(head + "2\r\n\r\n\r\n1\r\nb\r\n0\r\nSum: 3\r\n\r\n" + post("next"))
	must.Equal(t, c.expect(200), reply{body: `"\r\nb"  <nil>`})
	must.Equal(t, c.expect(200), reply{body: `"next"  <nil>`})
	for _, broken := range []string{"zz\r\n", "1\r\nxx\r\n", "0\r\nno colon\r\n\r\n"} {
		must.Equal(t, r.dial().send(head+broken).expect(400).last, true)
	}
}

func TestAnEmptyUploadIsAnEmptyStream(t *testing.T) {
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		n, err := io.Copy(io.Discard, ctx.RequestBodyStream())
		fmt.Fprint(ctx, n, err)
	}, streamed, withHTTP2)
	for _, request := range []string{post(""), "PUT / HTTP/1.1\r\nHost: t\r\n\r\n"} {
		must.Equal(t, r.dial().send(request).expect(200).body, "0 <nil>")
	}
	c := r.dialHTTP2()
	must.Equal(t, c.expect(200, c.request("POST", "/", nil)).body, "0 <nil>")
}

func TestAReaderThatOutlivesItsRequestGetsNothingOfTheNext(t *testing.T) {
	bodies := make(chan io.Reader, 2)
	r := serve(t, func(ctx *fasthttp.RequestCtx) { bodies <- ctx.RequestBodyStream() }, streamed)
	c := r.dial()
	c.send(post("one")).expect(200)
	c.send(post("two")).expect(200)
	must.Is(t, must.Err(io.ReadAll(<-bodies)), http.ErrBodyReadAfterClose)
}

func TestOneRequestsReadDeadlineDoesNotLiftTheBodyTimeoutOfTheNext(t *testing.T) {
	t.Parallel()
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		if ctx.IsGet() {
			must.OK(t, ctx.SetReadDeadline(time.Now().Add(time.Hour)))
		}
		echo(ctx)
	}, streamed, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short })
	c := r.dial().send(get("/") + postHead(5))
	c.expect(200)
	c.expect(408)
}

// Each stop costs a read, after which fasthttp parses the head from its start.
func TestReadsStopOnlyAtABlankLineThatFollowsText(t *testing.T) {
	const text = "\r\n\n\r\n\r\na\r\nb\r\n\r\n|\n\n\nc\n\n|d\n\r\r\n\r\n|\r\n\r\n"
	stream := []byte(strings.ReplaceAll(text, "|", ""))
	for size := 1; size <= len(stream); size++ {
		var b httpserver.Boundary
		var got []byte
		for rest := stream; len(rest) > 0; {
			n, found := b.Find(rest[:min(size, len(rest))])
			got, rest = append(got, rest[:n]...), rest[n:]
			if found {
				got = append(got, '|')
			}
		}
		must.Equal(t, string(got), text)
	}
}
