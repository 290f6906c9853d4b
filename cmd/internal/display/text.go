package display

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/prong/prong/internal/logs"
)

// Key returns a key as it is if it can be read and copied so, and otherwise as
// a Go string literal. [ParseKey] reverses it.
func Key(key string) string {
	if logs.Printable(key) != key || strings.TrimSpace(key) != key || strings.HasPrefix(key, `"`) {
		return strconv.Quote(key)
	}
	return key
}

// ParseKey returns the key that [Key] shows as text.
func ParseKey(text string) (string, error) {
	if !strings.HasPrefix(text, `"`) {
		return text, nil
	}
	key, err := strconv.Unquote(text)
	if err != nil {
		return "", fmt.Errorf("key %s starts with a quote but is not a Go string literal: %w", text, err)
	}
	return key, nil
}

// Value writes the exact bytes to a file or pipe. To a terminal it writes their [Lines].
func Value(w io.Writer, value []byte) error {
	if IsTerminal(w) {
		value = []byte(Lines(string(value)))
	}
	_, err := w.Write(value)
	return err
}

// Lines returns text as whole lines, with every control character but the line end and tab escaped.
func Lines(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		cells := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		for i := range cells {
			cells[i] = logs.Printable(cells[i])
		}
		out.WriteString(strings.Join(cells, "\t") + "\n")
	}
	return out.String()
}

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && isTerminal(f)
}
