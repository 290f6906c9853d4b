package proxy

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/valyala/fasthttp"
)

// An answer's head is read as text, cleaned of what belongs to the link, and only then parsed by fasthttp.
// That keeps its fields in their order, and its Date, which fasthttp's setters would drop.
//
// No error quotes the head, which may hold cookies.

// An answer is what a head says about the link.
type answer struct {
	status    int
	isChunked bool
	isLast    bool   // the upstream takes no further request on this link
	upgrade   []byte // the protocols of a 101
}

const maxHeadSize = 256 << 10

var (
	errHeadTooLarge = fmt.Errorf("its answer's head is larger than %d KiB", maxHeadSize>>10)
	errHeadBroken   = errors.New("it closed the connection within its answer's head")
	errNotHTTP      = errors.New("its answer does not begin with a status line of HTTP/1: check the URL's scheme and port")
	errMalformed    = errors.New("its answer has a malformed header")
	errFraming      = errors.New("its answer has a Transfer-Encoding other than chunked, or has a Content-Length too")
)

// readHead appends the lines of a head, each with a bare LF, but not the blank line. It joins folded lines.
func readHead(head []byte, r *bufio.Reader) ([]byte, error) {
	for size, start := 0, 0; ; {
		part, err := r.ReadSlice('\n')
		head = append(head, part...)
		switch size += len(part); {
		case size > maxHeadSize:
			return head, errHeadTooLarge
		case err == nil:
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case errors.Is(err, io.EOF):
			return head, errHeadBroken
		default:
			return head, err
		}
		line := bytes.TrimSuffix(head[start:len(head)-1], []byte("\r"))
		switch {
		case len(line) == 0 && start > 0:
			return head[:start], nil
		case len(line) == 0: // a line end that followed the last body
			head = head[:0]
			continue
		case start == 0 && statusOf(line) == 0:
			return head, errNotHTTP
		case bytes.IndexByte(line, '\r') >= 0 || bytes.IndexByte(line, 0) >= 0:
			return head, errMalformed
		case line[0] == ' ' || line[0] == '\t':
			head = append(append(head[:start-1], ' '), trim(line)...)
		default:
			head = head[:start+len(line)]
		}
		head = append(head, '\n')
		start = len(head)
	}
}

const versionSize = len("HTTP/1.1")

// statusOf returns 0 for what is no status line.
func statusOf(line []byte) int {
	const end = len("HTTP/1.1 200")
	if len(line) < end || !bytes.HasPrefix(line, []byte("HTTP/1.")) || line[versionSize] != ' ' || len(line) > end && line[end] != ' ' {
		return 0
	}
	if status, err := fasthttp.ParseUint(line[versionSize+1 : end]); err == nil && status >= http.StatusContinue {
		return status
	}
	return 0
}

type answerParser struct {
	cleaned []byte
	source  bytes.Reader
	whole   bufio.Reader // fasthttp needs a whole head in its buffer
}

// clean makes the head that is passed on from one that readHead gave.
func (p *answerParser) clean(head []byte) (answer, error) {
	line, fields, _ := bytes.Cut(head, []byte("\n"))
	isHTTP10 := line[versionSize-1] == '0'
	a := answer{status: statusOf(line)}
	var folded foldedName
	options, hasLength := make(words, 0, 4), false
	for rest := fields; len(rest) > 0; {
		var name, value []byte
		if name, value, rest = nextField(rest); len(name) == 0 || !inToken.spells(name) {
			return a, errMalformed
		}
		switch string(folded.of(name)) {
		case "connection":
			options = options.add(value)
		case "content-length":
			hasLength = true
		case "upgrade":
			a.upgrade = value
		case "transfer-encoding":
			if a.isChunked || isHTTP10 || string(folded.of(value)) != "chunked" {
				return a, errFraming
			}
			a.isChunked = true
		}
	}
	if a.isChunked && hasLength {
		return a, errFraming
	}
	if len(options) > maxWords {
		return a, errMalformed
	}
	a.isLast = options.has([]byte("close")) || isHTTP10 && !options.has([]byte("keep-alive"))

	out := append(append(append(p.cleaned[:0], "HTTP/1.1"...), line[versionSize:]...), crlf...)
	var codings []byte // fasthttp would keep only the last line of those
	for name, value, rest := nextField(fields); len(name) > 0; name, value, rest = nextField(rest) {
		switch lower := folded.of(name); {
		case string(lower) == "content-encoding" && codings == nil:
			codings = value[:len(value):len(value)]
		case string(lower) == "content-encoding":
			codings = append(append(codings, ", "...), value...)
		case string(lower) == "content-length", !isHopByHop(lower) && !options.has(name):
			out = appendField(out, name, value)
		}
	}
	if len(codings) > 0 {
		out = appendField(out, "Content-Encoding", codings)
	}
	if a.status == http.StatusSwitchingProtocols {
		out = appendField(appendField(out, "Connection", "Upgrade"), "Upgrade", a.upgrade)
	}
	p.cleaned = append(out, crlf...)
	return a, nil
}

// parse puts the cleaned head in h.
func (p *answerParser) parse(h *fasthttp.ResponseHeader) error {
	if p.whole.Size() < len(p.cleaned) {
		p.whole = *bufio.NewReaderSize(nil, cap(p.cleaned))
	}
	p.source.Reset(p.cleaned)
	p.whole.Reset(&p.source)
	if h.Read(&p.whole) != nil {
		return errMalformed
	}
	h.SetNoDefaultContentType(true)
	if h.StatusCode() != http.StatusSwitchingProtocols {
		h.ResetConnectionClose() // which fasthttp infers from a missing length
	}
	return nil
}
