package proxy

import (
	"bytes"
	"slices"
)

// This file reads header fields from a head's text. fasthttp's own ways will not do for a proxy: ranging
// over a request's fields rewrites its cookies, and deleting a field changes the order of the others.

const crlf = "\r\n"

// nextField cuts the first line from a head's fields. At the blank line, or one without a colon, name is empty.
func nextField(fields []byte) (name, value, rest []byte) {
	line := fields
	if end := bytes.IndexByte(fields, '\n'); end >= 0 {
		line, rest = fields[:end], fields[end+1:]
	}
	colon := bytes.IndexByte(line, ':')
	if colon < 0 {
		return nil, nil, rest
	}
	return trim(line[:colon]), trim(line[colon+1:]), rest
}

func trim(text []byte) []byte {
	for len(text) > 0 && (text[0] == ' ' || text[0] == '\t') {
		text = text[1:]
	}
	for n := len(text) - 1; n >= 0 && (text[n] == ' ' || text[n] == '\t' || text[n] == '\r'); n-- {
		text = text[:n]
	}
	return text
}

func appendField[Name, Value string | []byte](head []byte, name Name, value Value) []byte {
	return append(append(append(append(head, name...), ": "...), value...), crlf...)
}

// A foldedName has room for the longest name that is looked for.
type foldedName [32]byte

// of returns name in lower case, for a switch. A longer name is cut, and then equals none.
func (f *foldedName) of(name []byte) []byte {
	folded := f[:copy(f[:], name)]
	for i, c := range folded {
		if 'A' <= c && c <= 'Z' {
			folded[i] = c + 'a' - 'A'
		}
	}
	return folded
}

// isHopByHop reports whether a field, named in lower case, always belongs to one connection. Trailer
// does here, since trailers are not passed on.
func isHopByHop(name []byte) bool {
	switch string(name) {
	case "connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade", "http2-settings",
		"proxy-authorization", "proxy-authenticate", "proxy-authentication-info":
		return true
	}
	return false
}

// words are the members of a field that is a list.
type words [][]byte

// maxWords bounds the work of comparing each word of Connection with each field.
const maxWords = 64

// add stops at one more than maxWords.
func (w words) add(list []byte) words {
	for len(list) > 0 && len(w) <= maxWords {
		var word []byte
		word, list, _ = bytes.Cut(list, []byte(","))
		if word = trim(word); len(word) > 0 {
			w = append(w, word)
		}
	}
	return w
}

func (w words) has(word []byte) bool {
	return slices.ContainsFunc(w, func(own []byte) bool { return len(own) == len(word) && bytes.EqualFold(own, word) })
}

// A charset is a set of bytes.
type charset [256]bool

func alphanumericAnd(others string) (set charset) {
	for _, c := range []byte("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz" + others) {
		set[c] = true
	}
	return set
}

var (
	inToken = alphanumericAnd("!#$%&'*+-.^_`|~")
	inHost  = alphanumericAnd("-._~:[]%")
)

func (set *charset) spells(text []byte) bool {
	return !slices.ContainsFunc(text, func(c byte) bool { return !set[c] })
}
