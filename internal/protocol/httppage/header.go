package httppage

import (
	"net/http"
	"slices"
	"strings"
)

// Field is one line of an HTTP head.
type Field struct{ Name, Value string }

// Is reports whether the field has that name, in whichever case.
func (f Field) Is(name string) bool {
	return len(f.Name) == len(name) && strings.EqualFold(f.Name, name)
}

// IsOneOf is [Field.Is] for several names.
func (f Field) IsOneOf(names []string) bool { return slices.ContainsFunc(names, f.Is) }

// Header is the fields of an answer. Its methods never change it in place.
type Header []Field

// HeaderOf returns the fields of h, which keep its strings.
func HeaderOf(h http.Header) Header {
	header := make(Header, 0, len(h))
	for name, values := range h {
		for _, value := range values {
			header = append(header, Field{name, value})
		}
	}
	return header
}

// Lookup returns the lines of a header as one list, and whether there are any.
func (h Header) Lookup(name string) (value string, found bool) {
	for _, f := range h {
		switch {
		case !f.Is(name):
		case found:
			value += ", " + f.Value
		default:
			value, found = f.Value, true
		}
	}
	return value, found
}

// Get is [Header.Lookup] for a header that means nothing when it is empty.
func (h Header) Get(name string) string {
	value, _ := h.Lookup(name)
	return value
}

// Has reports whether there is a line of that name.
func (h Header) Has(name string) bool {
	return slices.ContainsFunc(h, func(f Field) bool { return f.Is(name) })
}

// Without returns a copy that lacks the named headers.
func (h Header) Without(names ...string) Header {
	return slices.DeleteFunc(slices.Clone(h), func(f Field) bool { return f.IsOneOf(names) })
}
