package keytext

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
)

const hidden = "[hidden]"

// shown matches what Show gives: for a long key anywhere, and for any key where an error names it.
var shown = sync.OnceValue(func() *regexp.Regexp {
	const quoted = `("(?:[^"\\]|\\.)*")`
	return regexp.MustCompile(quoted + `\.\.\. \(\d+ bytes\)|\bkey ` + quoted + `(?:\.\.\. \(\d+ bytes\))?`)
})

// Hide returns the text of an error with nothing of the keys, nor of any other key that it shows.
func Hide(text string, keys []string) string {
	var named []string // the keys of nested calls, which their loaders' errors may hold too
	for _, match := range shown().FindAllStringSubmatch(text, -1) {
		if key, err := strconv.Unquote(match[2]); err == nil {
			named = append(named, key)
		}
	}
	text = shown().ReplaceAllLiteralString(text, hidden)
	for _, key := range longestFirst(append(named, keys...)) {
		for _, spelling := range Spellings(key) {
			switch {
			case key == "" || !strings.Contains(text, spelling):
			case len(key) > maxShown:
				text = strings.ReplaceAll(text, spelling, hidden)
			default:
				text = hideWord(text, spelling)
			}
		}
	}
	return text
}

// hideWord leaves alone the longer words that a short key is a part of.
func hideWord(text, word string) string {
	parts := strings.Split(text, word)
	var out strings.Builder
	for i, part := range parts[:len(parts)-1] {
		out.WriteString(part)
		if next := parts[i+1]; part != "" && isLetter(part[len(part)-1]) || next != "" && isLetter(next[0]) {
			out.WriteString(word)
		} else {
			out.WriteString(hidden)
		}
	}
	return out.String() + parts[len(parts)-1]
}

func isLetter(b byte) bool { return 'a' <= b|0x20 && b|0x20 <= 'z' }
