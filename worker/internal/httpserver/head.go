package httpserver

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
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

// A Refusal is an error whose status is already known.
type Refusal int

func (e Refusal) Error() string { return http.StatusText(int(e)) }

// RefusalText is the body of an answer that the server gives in a handler's place.
func RefusalText(status int) string {
	return fmt.Sprintf("%d %s\n", status, strings.ToLower(http.StatusText(status)))
}

// RefusalText adds the one cause that a client could not guess from the status.
func (c *Conn) RefusalText(status int) string {
	if err := c.Unwelcome(); err != nil {
		return RefusalText(status) + err.Error() + "\n"
	}
	return RefusalText(status)
}
