package syntax

import (
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode turns a file's bytes into text whose lines end in "\n". A byte-order mark says whether they are UTF-16.
//
// Other bytes pass through unchanged, because nothing says which code page they are in: the scanner
// skips them in comments, and elsewhere refuses what is not text in UTF-8.
func Decode(data []byte) (string, error) {
	text, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(data))
	text = strings.TrimSuffix(text, "\x1a") // the end-of-file mark of DOS tools
	return lineEnds.Replace(text), err
}
