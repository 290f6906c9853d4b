package httpserver_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/prong/prong/internal/testutil/must"
)

// This file has the clients of the table in ways_test.go. They check nothing of what they are told to send.

// An ask is a request that can be spelt in either version of HTTP.
type ask struct {
	line    string   // the method and the target
	header  []string // "Host: test" comes first, unless there is a Host here; one with no value is left out
	body    string
	unsized bool // there is no Content-Length
	trailer []string
	stopsIn part // where the client falls silent; the zero value sends all
}

type part int

const (
	midHead part = iota + 1
	midBody
)

func (a ask) fields() (fields [][2]string) {
	hasHost, hasLength := false, false
	for _, line := range a.header {
		name, value, _ := strings.Cut(line, ": ")
		hasHost, hasLength = hasHost || name == "Host", hasLength || name == "Content-Length"
		if name != "Host" || value != "" {
			fields = append(fields, [2]string{name, value})
		}
	}
	if !hasHost {
		fields = slices.Insert(fields, 0, [2]string{"Host", "test"})
	}
	if a.body != "" && !a.unsized && !hasLength {
		fields = append(fields, [2]string{"Content-Length", strconv.Itoa(len(a.body))})
	}
	return fields
}

func (a ask) overHTTP1() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s HTTP/1.1\r\n", a.line)
	for _, f := range a.fields() {
		fmt.Fprintf(&b, "%s: %s\r\n", f[0], f[1])
	}
	if a.stopsIn == midHead {
		return b.String()
	}
	if a.unsized {
		fmt.Fprintf(&b, "Transfer-Encoding: chunked\r\n\r\n%x\r\n", len(a.body))
	} else {
		b.WriteString("\r\n")
	}
	if a.stopsIn == midBody {
		return b.String() + a.body[:1]
	}
	b.WriteString(a.body)
	if a.unsized {
		fmt.Fprintf(&b, "\r\n0\r\n%s\r\n", strings.Join(append(slices.Clone(a.trailer), ""), "\r\n"))
	}
	return b.String()
}

func (a ask) overHTTP2(c *client) string {
	var sent, block bytes.Buffer
	sent.WriteString(http2.ClientPreface)
	frames, encoder := http2.NewFramer(&sent, nil), hpack.NewEncoder(&block)
	add := func(name, value string) {
		must.OK(c.t, encoder.WriteField(hpack.HeaderField{Name: strings.ToLower(name), Value: value}))
	}
	endBlock := func(endsStream bool) {
		must.OK(c.t, frames.WriteHeaders(http2.HeadersFrameParam{
			StreamID: 1, BlockFragment: block.Bytes(), EndStream: endsStream, EndHeaders: a.stopsIn != midHead,
		}))
		block.Reset()
	}
	must.OK(c.t, frames.WriteSettings())
	method, target, _ := strings.Cut(a.line, " ")
	add(":method", method)
	add(":scheme", "http")
	add(":path", target)
	for _, f := range a.fields() {
		if f[0] == "Host" {
			f[0] = ":authority"
		}
		add(f[0], f[1])
	}
	endBlock(a.body == "")
	switch {
	case a.stopsIn == midBody:
		must.OK(c.t, frames.WriteData(1, false, []byte(a.body[:1])))
	case a.body != "":
		must.OK(c.t, frames.WriteData(1, a.trailer == nil, []byte(a.body)))
	}
	if a.trailer != nil {
		for _, line := range a.trailer {
			name, value, _ := strings.Cut(line, ": ")
			add(name, value)
		}
		endBlock(true)
	}
	return sent.String()
}

// leaveAfterSending is Close, but causes no reset that could overtake what has been sent.
func (c *client) leaveAfterSending() {
	must.OK(c.t, c.Conn.(*net.TCPConn).CloseWrite())
	_, _ = io.Copy(io.Discard, c.in) // however the server ends it
}

// A hearing is what a client has made of an answer.
type hearing struct {
	words  []string
	body   []byte
	status int // the final one
}

// head notes a status, if there is one, and the fields that the table's handlers set.
func (h *hearing) head(status int, header http.Header) {
	if status != 0 {
		h.words, h.status = append(h.words, strconv.Itoa(status)), status
	}
	h.words = append(h.words, shown(header)...)
}

// end gives the statuses and fields, and the body of an answer that is no error. How much of a broken
// answer arrives is a matter of timing, so that is only "cut".
func (h *hearing) end(err error) string {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return "silence"
	case err != nil:
		return "cut"
	}
	if len(h.body) > 0 && h.status < http.StatusBadRequest {
		h.words = append(h.words, fmt.Sprintf("%q", h.body))
	}
	return strings.Join(h.words, " ")
}

// shown is the fields that the table is about, in order.
func shown(header http.Header) (fields []string) {
	for name, values := range header {
		if (strings.HasPrefix(name, "X-") || name == "Cookie") && name != "X-Content-Type-Options" && len(values) > 0 {
			fields = append(fields, fmt.Sprintf("%s=%q", name, strings.Join(values, "|")))
		}
	}
	slices.Sort(fields)
	return fields
}

func (c *client) hearHTTP1(a ask) string {
	var h hearing
	method, _, _ := strings.Cut(a.line, " ")
	for {
		resp, err := http.ReadResponse(c.in, &http.Request{Method: method})
		if err != nil {
			return h.end(err)
		}
		h.head(resp.StatusCode, resp.Header)
		h.body, err = io.ReadAll(resp.Body)
		resp.Body.Close()
		if resp.StatusCode >= http.StatusOK {
			h.head(0, resp.Trailer)
			return h.end(err)
		}
	}
}

func (c *client) hearHTTP2() string {
	var h hearing
	declared := 0 // RFC 9113 leaves it to the client to notice a body that is shorter
	frames := http2.NewFramer(nil, c.in)
	frames.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	for {
		frame, err := frames.ReadFrame()
		switch frame := frame.(type) {
		case nil:
			return h.end(err)
		case *http2.RSTStreamFrame:
			return h.end(errors.New(frame.ErrCode.String()))
		case *http2.GoAwayFrame:
			if frame.ErrCode != http2.ErrCodeNo {
				return h.end(errors.New(frame.ErrCode.String()))
			}
		case *http2.MetaHeadersFrame:
			header := make(http.Header)
			for _, f := range frame.RegularFields() {
				header.Add(f.Name, f.Value)
			}
			status, _ := strconv.Atoi(frame.PseudoValue("status")) // a trailer has none
			h.head(status, header)
			declared, _ = strconv.Atoi(header.Get("Content-Length")) // likewise
			if frame.StreamEnded() {
				return h.end(nil)
			}
		case *http2.DataFrame:
			h.body = append(h.body, frame.Data()...)
			if frame.StreamEnded() && len(h.body) < declared {
				return h.end(io.ErrUnexpectedEOF)
			}
			if frame.StreamEnded() {
				return h.end(nil)
			}
		}
	}
}
