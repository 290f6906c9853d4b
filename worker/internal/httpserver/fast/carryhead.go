package fast

import (
	"bufio"
	"bytes"
	"net/http"
	"slices"
	"sync"

	"github.com/valyala/fasthttp"
)

// A headParser gives a fasthttp handler the head of an HTTP/2 request. It writes the head as HTTP/1.1
// would have it, and has fasthttp read that. The setters would not do: they rewrite cookies, leave
// RawHeaders empty, and pass over what the parser refuses.
type headParser struct {
	names  []string
	text   []byte
	source bytes.Reader
	reader *bufio.Reader // fasthttp needs a whole head in its buffer
}

var headParsers = sync.Pool{New: func() any { return &headParser{reader: bufio.NewReader(nil)} }}

// carryHead fills in h from r, which package nethttp has found well formed. net/http has seen to it that no part of r holds a line end.
func carryHead(h *fasthttp.RequestHeader, r *http.Request) error {
	p := headParsers.Get().(*headParser)
	defer headParsers.Put(p)
	p.write(r)
	if p.reader.Size() < len(p.text) {
		p.reader = bufio.NewReaderSize(nil, cap(p.text))
	}
	p.source.Reset(p.text)
	p.reader.Reset(&p.source)
	if err := h.Read(p.reader); err != nil {
		return err
	}
	if h.ContentLength() < 0 && r.ContentLength == 0 && !h.IsGet() && !h.IsHead() {
		h.SetContentLength(0) // as fasthttp does where it finds no body
	}
	// With none, IsHTTP11 is false and Protocol says HTTP/1.1. Given r.Proto, fasthttp's client would put
	// HTTP/2.0 in the request line of a request that is forwarded, and servers refuse that.
	h.SetProtocol("")
	return nil
}

// write puts the headers in the order of their names, since net/http does not keep the client's.
func (p *headParser) write(r *http.Request) {
	p.names = p.names[:0]
	for name := range r.Header {
		if name != fasthttp.HeaderHost { // :authority takes its place
			p.names = append(p.names, name)
		}
	}
	slices.Sort(p.names)
	p.text = p.text[:0]
	p.writeLine(r.Method, " ", r.RequestURI, " HTTP/1.1")
	p.writeLine("Host: ", r.Host)
	for _, name := range p.names {
		for _, value := range r.Header[name] {
			p.writeLine(name, ": ", value)
		}
	}
	p.writeLine()
}

func (p *headParser) writeLine(parts ...string) {
	for _, part := range parts {
		p.text = append(p.text, part...)
	}
	p.text = append(p.text, crlf...)
}
