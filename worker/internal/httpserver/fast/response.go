package fast

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"unsafe"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

// This file has what the response cache does to a message, and fasthttp has no method for.

// KeepDate has the Date that is in h sent, in place of the present time.
func KeepDate(h *fasthttp.ResponseHeader) { *ownDateField.In(unsafe.Pointer(h)) = true }

// SetDate gives h its Date. fasthttp's setters drop that header, so it is added under another name, and renamed.
func SetDate(h *fasthttp.ResponseHeader, date string) {
	const standIn = "Dat_"
	h.Del(fasthttp.HeaderDate)
	h.Add(standIn, date)
	for name := range h.All() {
		if string(name) == standIn {
			copy(name, fasthttp.HeaderDate)
		}
	}
	KeepDate(h)
}

// CanTakeStreams reports whether [TakeStream] works with this version of fasthttp.
func CanTakeStreams() bool { return streamField.Exists() }

// TakeStream removes the body's stream from an answer without closing it. The result fails wherever the
// handler's own stream does, also behind fasthttp's compression, which ends a broken body as if it were whole.
func TakeStream(response *fasthttp.Response) io.ReadCloser {
	field := streamField.In(unsafe.Pointer(response))
	t := &takenStream{stream: *field}
	*field = nil
	if source := sourceOfCompressor(t.stream); source != nil {
		*source = &watchedStream{takenStream: takenStream{stream: *source}, report: &t.hidden}
	}
	return t
}

type takenStream struct {
	stream io.Reader
	hidden atomic.Pointer[error] // what a compressor's source failed with
}

func (t *takenStream) Read(p []byte) (int, error) {
	n, err := t.stream.Read(p)
	if hidden := t.hidden.Load(); hidden != nil {
		return 0, *hidden
	}
	return n, err
}

// Close leaves it to fasthttp, which knows several ways to close a stream.
func (t *takenStream) Close() error {
	var holder fasthttp.Response
	holder.SetBodyStream(t.stream, -1)
	return holder.CloseBodyStream()
}

type watchedStream struct {
	takenStream
	report *atomic.Pointer[error]
}

func (w *watchedStream) Read(p []byte) (int, error) {
	n, err := w.stream.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		w.report.Store(new(err))
	}
	return n, err
}

// sourceOfCompressor returns where a compressor of fasthttp's, which starts at its first read, has the app's
// stream. It is nil for any other stream, and if the source is fasthttp's own, which it treats by its type.
func sourceOfCompressor(stream io.Reader) *io.Reader {
	isFasthttps := func(r io.Reader) bool {
		t := reflect.TypeOf(r)
		return t != nil && t.Kind() == reflect.Pointer && t.Elem().PkgPath() == ctxType.PkgPath()
	}
	if !isFasthttps(stream) {
		return nil
	}
	v := reflect.ValueOf(stream)
	source := httpserver.FindPrivate[io.Reader](v.Type().Elem(), "bodyStream").In(v.UnsafePointer())
	if *source == nil || isFasthttps(*source) {
		return nil
	}
	return source
}

// DeleteFromResponse is Del for several names, and keeps the lines of each other header in their order.
// fasthttp fills the place of a deleted line with the last one.
func DeleteFromResponse(h *fasthttp.ResponseHeader, names []string) {
	deleteInOrder(h, names, func() (all []string) {
		for name := range h.All() {
			all = append(all, string(name))
		}
		return all
	})
}

// DeleteFromRequest is DeleteFromResponse for a request. Ranging over its fields would rewrite its cookies.
func DeleteFromRequest(h *fasthttp.RequestHeader, names []string) {
	deleteInOrder(h, names, func() (all []string) {
		for line := range bytes.Lines(h.RawHeaders()) {
			name, _, _ := bytes.Cut(line, []byte(":"))
			all = append(all, http.CanonicalHeaderKey(string(name)))
		}
		return all
	})
}

type fields interface {
	PeekAll(name string) [][]byte
	Del(name string)
	Add(name, value string)
}

func deleteInOrder(h fields, names []string, allNames func() []string) {
	if !slices.ContainsFunc(names, func(name string) bool { return len(h.PeekAll(name)) > 0 }) {
		return
	}
	all, repeated := allNames(), http.Header{}
	slices.Sort(all)
	for i := 1; i < len(all); i++ {
		name := all[i]
		if name != all[i-1] || repeated[name] != nil || slices.Contains(names, name) || strings.HasSuffix(name, "Cookie") {
			continue // cookies have a list of their own
		}
		for _, value := range h.PeekAll(name) {
			repeated[name] = append(repeated[name], string(value))
		}
	}
	for _, name := range slices.AppendSeq(slices.Clone(names), maps.Keys(repeated)) {
		h.Del(name)
	}
	for name, values := range repeated {
		for _, value := range values {
			h.Add(name, value)
		}
	}
}
