// Package keytext is how a key appears in an error or a log. Keys often hold tokens, so only their
// beginning is shown.
package keytext

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// maxShown is enough to tell what kind of key it is.
const maxShown = 12

// Show quotes a key. Of a long one it gives the beginning and the length.
func Show(key string) string {
	if len(key) <= maxShown {
		return strconv.Quote(key)
	}
	return strconv.Quote(Beginning(key)) + "... (" + strconv.Itoa(len(key)) + " bytes)" // fmt would move every key to the heap
}

// Beginning is as much of a key as may be shown.
func Beginning(key string) string { return key[:min(len(key), maxShown)] }

// Spellings are the ways in which a message of somebody else's is likely to hold a key, or any other
// secret. The first is in quotes.
func Spellings(key string) []string {
	return []string{strconv.Quote(key), key, url.PathEscape(key), url.QueryEscape(key)}
}

// longestFirst is the order in which to replace keys, since one may be the beginning of another.
func longestFirst(keys []string) []string {
	return slices.SortedFunc(slices.Values(keys), func(a, b string) int { return len(b) - len(a) })
}

// Shorten returns err, with [Show] in its text wherever that has the whole of one of the keys, as a
// loader's error often does. errors.Is and errors.As see the original.
func Shorten(err error, keys ...string) error {
	whole := fmt.Sprint(err) // which survives a nil pointer that an error holds
	text := whole
	for _, key := range longestFirst(keys) {
		if len(key) > maxShown {
			for _, spelling := range Spellings(key) {
				if strings.Contains(text, spelling) {
					text = strings.ReplaceAll(text, spelling, Show(key))
				}
			}
		}
	}
	if text == whole {
		return err
	}
	return shortened{text, err}
}

type shortened struct {
	text  string
	cause error
}

func (e shortened) Error() string { return e.text }
func (e shortened) Unwrap() error { return e.cause }
