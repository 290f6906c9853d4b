package logs

import (
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

const hexDigits = "0123456789ABCDEF"

// Printable returns s with its control characters and invalid bytes written as
// Go escapes, so that it is safe to show in a terminal.
func Printable(s string) string {
	out := make([]byte, 0, len(s))
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if strconv.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			out = append(out, s[:size]...)
		} else {
			quoted := strconv.Quote(s[:size])
			out = append(out, quoted[1:len(quoted)-1]...)
		}
		s = s[size:]
	}
	return string(out)
}

// appendRune appends r, as a JSON escape unless it is printable.
func appendRune(dst []byte, r rune) []byte {
	if strconv.IsPrint(r) {
		return utf8.AppendRune(dst, r)
	}
	var units [2]uint16
	for _, u := range utf16.AppendRune(units[:0], r) {
		dst = append(dst, '\\', 'u', hexDigits[u>>12], hexDigits[u>>8&15], hexDigits[u>>4&15], hexDigits[u&15])
	}
	return dst
}

// appendJSON appends s as the inside of a JSON string, and stops once it has
// added limit bytes.
func appendJSON(dst, s []byte, limit int) []byte {
	for end := len(dst) + limit; len(s) > 0 && len(dst) < end; {
		r, size := utf8.DecodeRune(s)
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', s[0])
		case r >= ' ' && r <= '~':
			dst = append(dst, s[0])
		default:
			dst = appendRune(dst, r)
		}
		s = s[size:]
	}
	return dst
}

// appendField appends s as a field of the combined format, where an empty one
// is a dash, and stops once it has added limit bytes.
func appendField(dst, s []byte, limit int) []byte {
	if len(s) == 0 {
		return append(dst, '-')
	}
	end := len(dst) + limit
	for _, b := range s {
		switch {
		case len(dst) >= end:
			return dst
		case b < ' ' || b > '~' || b == '"' || b == '\\':
			dst = appendHex(dst, b)
		default:
			dst = append(dst, b)
		}
	}
	return dst
}

func appendHex(dst []byte, b byte) []byte {
	return append(dst, '\\', 'x', hexDigits[b>>4], hexDigits[b&15])
}
