package httpserver_test

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// converse sends a body as the test writes it, and returns once the answer's head has come.
func (r *rig) converse(http2 bool) (said io.WriteCloser, heard io.Reader) {
	r.t.Helper()
	body, said := io.Pipe()
	r.t.Cleanup(func() { said.Close() })
	req, err := http.NewRequest(http.MethodPost, "http://"+r.addr+"/talk?secret", body)
	must.OK(r.t, err)
	answers := make(chan *http.Response, 1)
	var client http.RoundTripper = &http.Transport{DisableKeepAlives: true}
	if http2 {
		client = r.dialHTTP2()
	}
	go func() {
		resp, _ := client.RoundTrip(req) //nolint:bodyclose // it is closed below, or is nil
		answers <- resp
	}()
	resp := must.Receive(r.t, answers)
	must.Equal(r.t, resp != nil && resp.StatusCode == http.StatusOK, true)
	r.t.Cleanup(func() { resp.Body.Close() })
	return said, resp.Body
}

func TestAStreamSendsItsHeadBeforeItsFirstEvent(t *testing.T) {
	handlers := map[string]func(*fasthttp.RequestCtx, <-chan struct{}){
		"Stream": func(ctx *fasthttp.RequestCtx, event <-chan struct{}) {
			fast.Stream(ctx, func(w *bufio.Writer) error {
				err := w.Flush()
				<-event
				return err
			})
		},
		"SetBodyStreamWriter": func(ctx *fasthttp.RequestCtx, event <-chan struct{}) {
			ctx.SetBodyStreamWriter(func(*bufio.Writer) { <-event })
		},
	}
	for name, handler := range handlers {
		for _, version := range []string{"1", "2"} {
			t.Run(name+version, func(t *testing.T) {
				t.Parallel()
				event := make(chan struct{})
				defer close(event)
				serve(t, func(ctx *fasthttp.RequestCtx) { handler(ctx, event) }, streamed, withHTTP2).converse(version == "2")
			})
		}
	}
}

func TestTheBodysLimitEndsOnceTheAnswerHasBegun(t *testing.T) {
	handler := func(ctx *fasthttp.RequestCtx) {
		ctx.Response.ImmediateHeaderFlush = true
		ctx.SetBodyStream(struct{ io.Reader }{ctx.RequestBodyStream()}, -1)
	}
	std := withHTTP(func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		must.OK(t, control.EnableFullDuplex())
		for buf := make([]byte, 100); control.Flush() == nil; {
			n, err := r.Body.Read(buf)
			_, _ = w.Write(buf[:n]) // the client reports what is missing
			if err != nil {
				return
			}
		}
	})
	forEach(t, map[string]func(*Config){"fasthttp": streamed, "nethttp": std}, func(t *testing.T, way func(*Config)) {
		r := serve(t, handler, way, withHTTP2, func(cfg *Config) { cfg.Limits.ClientMaxBodySize = 100 })
		for _, http2 := range []bool{false, true} {
			said, heard := r.converse(http2)
			message := make([]byte, 60)
			for range 10 {
				must.OK(t, must.Err(said.Write(message)))
				must.OK(t, must.Err(io.ReadFull(heard, message)))
			}
			said.Close()
			must.OK(t, must.Err(io.ReadAll(heard)))
		}
		must.Equal(t, r.log.String(), "")
	})
}

func TestARefusalForSizeIsLoggedSeldomWithItsDirective(t *testing.T) {
	large := strings.Repeat("x", 2000)
	refusals := []struct {
		directive string
		send      func(*rig)
	}{
		{"client_max_body_size", func(r *rig) { r.dial().send(postHead(len(large))).expect(413) }},
		{"client_max_body_size", func(r *rig) { r.dial().send(chunked(large)).expect(413) }},
		{"client_max_body_size", func(r *rig) { c := r.dialHTTP2(); c.expect(413, c.request("POST", "/", strings.NewReader(large))) }},
		{"client_max_body_size", func(r *rig) { c := r.dialHTTP2(); c.expect(413, c.request("POST", "/", unsized(large))) }},
		{"large_client_header_buffers", func(r *rig) { r.dial().send(get("/" + large)).expect(431) }},
		{"large_client_header_buffers", func(r *rig) { c := r.dialHTTP2(); c.expect(431, c.request("GET", "/"+large, nil)) }},
	}
	ways := map[string]func(*Config){"buffered": func(*Config) {}, "streamed": streamed, "nethttp": viaNetHTTP}
	forEach(t, ways, func(t *testing.T, way func(*Config)) {
		for _, refusal := range refusals {
			r := serve(t, func(ctx *fasthttp.RequestCtx) { _ = ctx.Request.BodyWriteTo(io.Discard) }, way, withHTTP2, func(cfg *Config) {
				cfg.Limits.ClientMaxBodySize, cfg.Limits.HeaderBuffers, cfg.Limits.HeaderBufferSize = 100, 1, 1500
			})
			start := time.Now()
			for range 3 {
				refusal.send(r)
			}
			if lines := strings.Count(r.log.String(), "\n"); lines > 1+int(time.Since(start)/logs.WarnEvery) {
				t.Errorf("%d lines were logged", lines)
			}
			must.Match(t, r.log.String(), `^[^\n]*`+refusal.directive+`[^\n]* limit=1\d+ client=127.0.0.1[^\n]*\n`)
		}
	})
}
