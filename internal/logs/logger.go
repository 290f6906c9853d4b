package logs

import (
	"io"
	"log/slog"
)

// New returns a logger that writes each record of at least that level to w as
// one line, of key=value text or of JSON.
func New(w io.Writer, level slog.Level, json bool) *slog.Logger {
	opts := &slog.HandlerOptions{Level: level}
	if json {
		return slog.New(slog.NewJSONHandler(escaper{w}, opts))
	}
	return slog.New(slog.NewTextHandler(escaper{w}, opts))
}

// escaper finishes what slog's handlers begin. Both let DEL through, and the
// JSON one also the C1 controls and the marks that reverse a terminal's text.
type escaper struct{ w io.Writer }

func (e escaper) Write(line []byte) (int, error) {
	out := make([]byte, 0, len(line))
	for _, r := range string(line) {
		if r == '\n' { // slog leaves only the one that ends the record
			out = append(out, '\n')
		} else {
			out = appendRune(out, r)
		}
	}
	if _, err := e.w.Write(out); err != nil {
		return 0, err
	}
	return len(line), nil
}
