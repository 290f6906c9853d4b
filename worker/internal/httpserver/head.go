package httpserver

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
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
			if sized || !consistsOf(fieldValue(line[colon+1:]), &inNumber) {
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

// IsWellFormed holds an HTTP/2 request to what net/http asks of one over HTTP/1.1. With no request
// line, HTTP/2 lets through what would break the line of a request that a handler forwards.
func IsWellFormed(r *http.Request) bool {
	if !consistsOf(r.Method, &inToken) || !consistsOf(r.Host, &inHost) || strings.Contains(r.RequestURI, " ") {
		return false
	}
	lengths := r.Header["Content-Length"]
	if len(lengths) == 0 {
		return true
	}
	// net/http takes a length of 0 for one that is no number, and for a stream that ends with its head.
	length, err := strconv.ParseUint(lengths[0], 10, 63)
	return len(lengths) == 1 && err == nil && int64(length) == r.ContentLength
}

// isWord ignores case. Comparing lengths keeps out the letters beyond ASCII that fold into it.
func isWord(text []byte, word string) bool {
	return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
}

func fieldValue(afterColon []byte) []byte {
	return bytes.Trim(bytes.TrimSuffix(afterColon, []byte("\r")), " \t")
}

func bytesOf(text string) (in [256]bool) {
	for _, b := range []byte(text) {
		in[b] = true
	}
	return in
}

const digits, letters = "0123456789", "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

var (
	inNumber = bytesOf(digits)
	inToken  = bytesOf(letters + digits + "!#$%&'*+-.^_`|~")     // a method or a field's name: RFC 9110, section 5.6.2
	inHost   = bytesOf(letters + digits + "!$%&'()*+,-.:;=[]_~") // with its port: RFC 3986, section 3.2.2
)

// consistsOf is false of an empty text.
func consistsOf[Chars string | []byte](text Chars, set *[256]bool) bool {
	for i := range len(text) {
		if !set[text[i]] {
			return false
		}
	}
	return len(text) > 0
}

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
