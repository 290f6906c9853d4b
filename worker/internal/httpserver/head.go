package httpserver

import (
	"bytes"
	"net/http"
)

// This file refuses what one of the parsers lets through and the others do not, so that a handler
// meets the same requests however it is served.

// HeadLimit is the most that a request's head may take.
func (s *Server) HeadLimit() int { return s.cfg.Limits.HeaderBuffers * s.cfg.Limits.HeaderBufferSize }

// VetHead returns the status with which to refuse an HTTP/1 request, or 0. fields is its head as the
// client sent it, without the request line.
//
// If a proxy and this server disagree on where a body ends, a part of it is served as a request that the
// proxy never saw. fasthttp and net/http each let some such heads through, and which ones depends on
// their versions, which the app chooses. So a head passes only if it can be read in one way: each
// line is a token and a colon, and the body has at most one of a length and, on HTTP/1.1, chunks.
func VetHead(fields []byte, http11 bool) (refusal int) {
	sized, chunked := false, false
	for len(fields) > 0 {
		line := fields
		if end := bytes.IndexByte(fields, '\n'); end >= 0 {
			line, fields = fields[:end], fields[end+1:]
		} else {
			fields = nil
		}
		colon := 0
		for colon < len(line) && inToken[line[colon]] {
			colon++
		}
		if colon == 0 || colon == len(line) || line[colon] != ':' {
			if len(line) == 0 || string(line) == "\r" {
				break
			}
			return http.StatusBadRequest // a folded line too
		}
		switch name := line[:colon]; {
		case isWord(name, "content-length"):
			if sized || !isNumber(fieldValue(line[colon+1:])) {
				return http.StatusBadRequest
			}
			sized = true
		case isWord(name, "transfer-encoding"):
			if chunked || !http11 || !isWord(fieldValue(line[colon+1:]), "chunked") {
				return http.StatusNotImplemented
			}
			chunked = true
		}
	}
	if sized && chunked {
		return http.StatusBadRequest
	}
	return 0
}

// VetWholeHead is [VetHead] for a head that has its request line.
func VetWholeHead(head []byte) (refusal int) {
	line, fields, _ := bytes.Cut(head, []byte("\n"))
	return VetHead(fields, bytes.HasSuffix(bytes.TrimSuffix(line, []byte("\r")), []byte(" HTTP/1.1")))
}

// isWord ignores case. Comparing lengths keeps out the letters beyond ASCII that fold into it.
func isWord(text []byte, word string) bool {
	return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
}

func isNumber(text []byte) bool {
	for _, b := range text {
		if b < '0' || b > '9' {
			return false
		}
	}
	return len(text) > 0
}

func fieldValue(afterColon []byte) []byte {
	return bytes.Trim(bytes.TrimSuffix(afterColon, []byte("\r")), " \t")
}

// A byteSet is made by bytesOf.
type byteSet [256]bool

// bytesOf returns the letters, the digits and the given marks.
func bytesOf(marks string) (in byteSet) {
	for _, b := range []byte(marks + "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz") {
		in[b] = true
	}
	return in
}

var (
	inToken = bytesOf("!#$%&'*+-.^_`|~")     // a method or a field's name: RFC 9110, section 5.6.2
	inHost  = bytesOf("!$%&'()*+,-.:;=[]_~") // with its port: RFC 3986, section 3.2.2
)

// consistsOf is false of an empty text.
func consistsOf(text string, set *byteSet) bool {
	for i := range len(text) {
		if !set[text[i]] {
			return false
		}
	}
	return text != ""
}

// IsToken reports whether text may be a method or a field's name.
func IsToken(text string) bool { return consistsOf(text, &inToken) }

// IsHost reports whether text may be a host, with its port.
func IsHost(text string) bool { return consistsOf(text, &inHost) }

// A Boundary finds blank lines in a stream that comes in pieces. One ends each head, and each chunked body.
//
// Neither fasthttp nor net/http says what it holds in its buffer. Where the server has to know, it
// gives them no byte past a blank line in the same read. Their buffer is then empty at the end of a
// head, and all that the client has sent beyond it has been put back, or is still in the socket.
//
// A blank line that follows another ends nothing, and is passed over. Stopping at each would have
// fasthttp parse a head from its start again for every line end that a client puts before it.
type Boundary struct {
	sawText   bool // something but line ends has come since the last blank line
	lineStart bool // all that came since the last LF is one CR at most
	sawCR     bool
}

// Find returns how much of p reaches to the end of the next blank line, or len(p) if there is none.
func (b *Boundary) Find(p []byte) (n int, found bool) {
	for n < len(p) {
		switch {
		case !b.sawText && (p[n] == '\r' || p[n] == '\n'):
			n++
		case b.lineStart && p[n] == '\n':
			*b = Boundary{}
			return n + 1, true
		case b.lineStart && p[n] == '\r' && !b.sawCR:
			b.sawCR = true
			n++
		default:
			end := bytes.IndexByte(p[n:], '\n')
			*b = Boundary{sawText: true, lineStart: end >= 0}
			if end < 0 {
				return len(p), false
			}
			n += end + 1
		}
	}
	return n, false
}

// IsWithinText reports whether something but line ends has come since the last blank line.
func (b *Boundary) IsWithinText() bool { return b.sawText }

// PutBack returns what is to be kept for the next read, when only p[:used] of this one is passed on.
// held is what was kept before this read, which took its bytes from there if there were any.
func PutBack(p []byte, used int, held []byte) []byte {
	switch {
	case used < len(held):
		return held[used:]
	case used < len(p):
		return bytes.Clone(p[used:])
	}
	return nil
}
