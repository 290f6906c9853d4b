package logs

import (
	"bytes"
	"slices"
	"strings"
	"unicode/utf8"
)

// These limits count bytes after escaping.
const (
	maxKey    = 64
	maxValue  = 256
	maxFields = 1024 // all of a line's, with their punctuation

	cutMark = "..." // ends a text that was cut
	cutKey  = "fields_cut"
)

// reserved has the keys that an app cannot have as they are: those that the log writes, and the empty one.
var reserved = [...]string{
	"time", "worker", "remote", "method", "host", "uri", "protocol", "status", "bytes", "duration_us",
	"referer", "user_agent", cutKey, "",
}

// Fields are what an app adds to one access line. They are held as the line will have them, so the limits
// are exact, and two keys are the same if a reader of the log would take them to be.
type Fields struct {
	json    bool
	text    []byte
	ends    []int // of each field in text
	leftOut bool  // one did not fit
}

// Reset empties f for a line of that log, and keeps its memory.
func (f *Fields) Reset(a *Access) {
	*f = Fields{json: a.format.json, text: f.text[:0], ends: f.ends[:0]}
}

// Set puts a field last, and removes any other with its key. It keeps neither string.
func (f *Fields) Set(key, value string) {
	start := len(f.text)
	open, between := f.punctuation()
	f.text = append(f.text, open...)
	if isReserved(key) {
		f.text = append(f.text, '_')
	}
	f.appendText(key, maxKey, true)
	f.text = append(f.text, between...)
	start -= f.remove(f.text[start:])
	f.appendText(value, maxValue, false)
	f.text = append(f.text, '"')
	if len(f.text) > maxFields {
		f.text, f.leftOut = f.text[:start], true
		return
	}
	f.ends = append(f.ends, len(f.text))
}

// punctuation returns what comes before a key, and what comes between that and the value.
func (f *Fields) punctuation() (open, between string) {
	if f.json {
		return `,"`, `":"`
	}
	return " ", `="`
}

// isReserved ignores case, as some readers of JSON do. It ignores leading underscores too, so that
// one more of them never turns a key into another of the app's.
func isReserved(key string) bool {
	key = strings.TrimLeft(key, "_")
	return slices.ContainsFunc(reserved[:], func(name string) bool { return strings.EqualFold(key, name) })
}

// remove takes out the field that begins with head, if there is one, and returns its size.
func (f *Fields) remove(head []byte) (size int) {
	start := 0
	for i, end := range f.ends {
		if bytes.HasPrefix(f.text[start:end], head) {
			f.text, f.ends = slices.Delete(f.text, start, end), slices.Delete(f.ends, i, i+1)
			for ; i < len(f.ends); i++ {
				f.ends[i] -= end - start
			}
			return end - start
		}
		start = end
	}
	return 0
}

// appendText escapes s. If that takes more than limit bytes, it is cut between two characters.
func (f *Fields) appendText(s string, limit int, isKey bool) {
	end, cutAt := len(f.text)+limit, len(f.text)
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case f.json:
			f.text = appendJSON(f.text, []byte(s[:size]), limit)
		case isKey && (r == ' ' || r == '='): // a key has no quotes around it
			f.text = appendHex(f.text, s[0])
		default:
			f.text = appendField(f.text, []byte(s[:size]), limit)
		}
		if len(f.text) > end {
			f.text = append(f.text[:cutAt], cutMark...)
			return
		}
		if len(f.text)+len(cutMark) <= end {
			cutAt = len(f.text)
		}
		s = s[size:]
	}
}

// appendTo adds the fields to a line that has all its standard ones.
func (f *Fields) appendTo(line []byte) []byte {
	line = append(line, f.text...)
	if f.leftOut {
		open, between := f.punctuation()
		line = append(append(append(append(line, open...), cutKey...), between...), `true"`...)
	}
	return line
}
