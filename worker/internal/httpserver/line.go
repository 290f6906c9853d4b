package httpserver

import "context"

// A Line is how an app reaches one request's access line. It is safe to keep and to share: an [Entry]
// is reused for other requests, and a Line has an effect only while the entry's serial number is its own.
// The zero Line has none.
type Line struct {
	entry  *Entry
	serial uint64
}

// Line returns the entry's line if the entry was made with that head, and else the zero Line.
// The server must have an access log. The entry may be nil, or have gone on to another request.
func (e *Entry) Line(head any) Line {
	if e == nil {
		return Line{}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.head != head {
		return Line{}
	}
	return Line{e, e.serial}
}

// Set gives the line a field, which is lost if the line has been written.
func (l Line) Set(key, value string) {
	e := l.entry
	if e == nil {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.serial == l.serial {
		e.fields.Set(key, value)
	}
}

// LineKey is the key under which a request's context has a *[Line], or what leads to one.
type LineKey struct{}

// A LineContext is a request's context with its [Line]. Unlike the result of context.WithValue, it can
// lie within a struct that the request has anyway, and so costs no allocation.
type LineContext struct {
	context.Context
	Line Line
}

// Value is context.Context's.
func (c *LineContext) Value(key any) any {
	if key == (LineKey{}) {
		return &c.Line
	}
	return c.Context.Value(key)
}
