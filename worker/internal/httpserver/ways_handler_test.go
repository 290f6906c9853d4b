package httpserver_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// A witness is the handler of the table in ways_test.go, written once for each kind. It reads the whole
// request and notes what it saw. The path then says how it answers.
type witness struct {
	waiting chan struct{} // closed when the handler of /wait has begun to wait

	mu  sync.Mutex
	saw []string
}

func (w *witness) note(method, target, host string, header http.Header, body []byte) {
	words := []string{method, target}
	if host != "test" {
		words = append(words, "host="+host)
	}
	words = append(words, shown(header)...)
	if len(body) > 0 {
		words = append(words, fmt.Sprintf("%.8q(%d)", body, len(body)))
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.saw = append(w.saw, strings.Join(words, " "))
}

func (w *witness) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Join(w.saw, "; ")
}

const brokenField = "a\r\nX-Injected: 1"

func (w *witness) serveFasthttp(ctx *fasthttp.RequestCtx) {
	var body []byte
	if stream := ctx.RequestBodyStream(); stream == nil {
		body = ctx.PostBody()
	} else if read, err := io.ReadAll(stream); err == nil {
		body = read
	} else {
		ctx.Error("no body", http.StatusBadRequest)
		return
	}
	header := make(http.Header)
	for name, value := range ctx.Request.Header.All() {
		header.Add(string(name), string(value))
	}
	w.note(string(ctx.Method()), string(ctx.RequestURI()), string(ctx.Request.Header.Host()), header, body)

	answer := &ctx.Response.Header
	switch string(ctx.Path()) {
	case "/204":
		ctx.SetStatusCode(http.StatusNoContent)
	case "/304":
		ctx.SetStatusCode(http.StatusNotModified)
	case "/fields":
		answer.Add("X-Two", "1")
		answer.Add("x-two", "2")
		answer.Set("X-Empty", "")
	case "/line-break":
		answer.Set("X-Text", brokenField)
	case "/trailer":
		_ = answer.SetTrailer("X-Sum") // the client reports what is missing
		answer.Set("X-Sum", "1")
		ctx.SetBodyStream(strings.NewReader("ok"), -1)
		return
	case "/short":
		ctx.SetBodyStream(strings.NewReader("ok"), 10)
		return
	case "/break":
		fast.Stream(ctx, func(out *bufio.Writer) error {
			fmt.Fprint(out, "ok")
			return errors.Join(out.Flush(), errors.New("the source failed"))
		})
		return
	case "/endless":
		fast.Stream(ctx, func(out *bufio.Writer) error { return writeWithoutEnd(out) })
		return
	case "/panic":
		answer.Set("X-Secret", "1")
		panic("on purpose")
	case "/wait":
		close(w.waiting)
		<-fast.Context(ctx).Done()
	}
	ctx.SetBodyString("ok")
}

func (w *witness) serveNetHTTP(out http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		http.Error(out, "no body", http.StatusBadRequest)
		return
	}
	w.note(r.Method, r.RequestURI, r.Host, r.Header, body)

	answer := out.Header()
	switch r.URL.Path {
	case "/204":
		out.WriteHeader(http.StatusNoContent)
	case "/304":
		out.WriteHeader(http.StatusNotModified)
	case "/fields":
		answer.Add("X-Two", "1")
		answer.Add("x-two", "2")
		answer.Set("X-Empty", "")
	case "/line-break":
		answer.Set("X-Text", brokenField)
	case "/trailer":
		answer.Set("Trailer", "X-Sum")
		defer answer.Set("X-Sum", "1")
	case "/short":
		answer.Set("Content-Length", "10")
	case "/break":
		fmt.Fprint(out, "ok")
		out.(http.Flusher).Flush()
		panic(http.ErrAbortHandler)
	case "/endless":
		_ = writeWithoutEnd(out) // it always fails in the end
		return
	case "/panic":
		answer.Set("X-Secret", "1")
		panic("on purpose")
	case "/wait":
		close(w.waiting)
		<-r.Context().Done()
	}
	fmt.Fprint(out, "ok")
}

func writeWithoutEnd(out io.Writer) error {
	for piece := make([]byte, 64<<10); ; {
		if _, err := out.Write(piece); err != nil {
			return err
		}
	}
}
