package httpserver

import (
	"log/slog"
	"reflect"
	"strings"
	"sync/atomic"
	"unsafe"
)

// A Private is a field of another library's struct that has no getter or no setter. An app may build with a
// later version, so it is looked up by name and type. Where it is missing, the server says so and does without.
type Private[T any] struct {
	name    string
	offsets []uintptr // of each step of its path; nil if it is missing
	told    atomic.Bool
}

// FindPrivate follows a path of fields from a struct. Each field but the last is a pointer to the next struct.
func FindPrivate[T any](in reflect.Type, path ...string) *Private[T] {
	f := &Private[T]{name: in.String() + "." + strings.Join(path, ".")}
	var offsets []uintptr
	at := reflect.PointerTo(in)
	for _, name := range path {
		if at.Kind() != reflect.Pointer || at.Elem().Kind() != reflect.Struct {
			return f
		}
		field, found := at.Elem().FieldByName(name)
		if !found || len(field.Index) > 1 {
			return f
		}
		at, offsets = field.Type, append(offsets, field.Offset)
	}
	if at == reflect.TypeFor[T]() {
		f.offsets = offsets
	}
	return f
}

// Exists reports whether the field was found.
func (f *Private[T]) Exists() bool { return f.offsets != nil }

// In returns the field of a struct of the type that it was found in. A missing one is zero, and forgets what it is given.
func (f *Private[T]) In(p unsafe.Pointer) *T {
	if !f.Exists() {
		return new(T)
	}
	last := len(f.offsets) - 1
	for _, offset := range f.offsets[:last] {
		p = *(*unsafe.Pointer)(unsafe.Add(p, offset))
	}
	return (*T)(unsafe.Add(p, f.offsets[last]))
}

// WarnIfMissing does so once in the life of the process.
func (f *Private[T]) WarnIfMissing(log *slog.Logger, effect string) {
	if !f.Exists() && !f.told.Swap(true) {
		log.Warn("this version of a library lacks a private field that prong uses", "field", f.name, "effect", effect)
	}
}
