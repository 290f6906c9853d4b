// Package weigh measures the memory that a decoded value holds.
package weigh

import (
	"reflect"
	"unsafe"

	"github.com/prong/prong/mlcache/internal/codec"
)

const (
	// mapWeight is about what a map takes beside its entries: a header and a first group of slots.
	mapWeight = 256
	// maxWalkDepth keeps a very long linked list from overflowing the stack.
	maxWalkDepth = 10_000
)

// Deep is all the memory that a value points to. No other goroutine may have the value: ranging over a
// map that one is changing would end the process.
func Deep[V any](value *V) int64 { return new(weigher).pointedTo(reflect.ValueOf(value).Elem(), 0) }

// Surface is the memory of the strings and slices in a value, or in the struct that it points to.
func Surface[V any](value *V) int64 {
	v := reflect.ValueOf(value).Elem()
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	return surface(reflect.Indirect(v))
}

// surface follows no pointer, and reads only lengths.
func surface(v reflect.Value) (n int64) {
	switch v.Kind() {
	case reflect.String:
		return int64(v.Len())
	case reflect.Slice:
		return int64(v.Cap()) * int64(v.Type().Elem().Size())
	case reflect.Struct:
		for i := range v.NumField() {
			n += surface(v.Field(i))
		}
	}
	return n
}

// weigher adds up the memory that a value points to, and counts what two pointers share once.
type weigher struct{ seen map[unsafe.Pointer]bool }

func (w *weigher) isNew(v reflect.Value) bool {
	if v.IsNil() || w.seen[v.UnsafePointer()] {
		return false
	}
	if w.seen == nil {
		w.seen = map[unsafe.Pointer]bool{}
	}
	w.seen[v.UnsafePointer()] = true
	return true
}

// pointedTo is the memory that v holds beyond its own bytes.
func (w *weigher) pointedTo(v reflect.Value, depth int) int64 {
	if depth >= maxWalkDepth {
		return 0
	}
	depth++
	switch v.Kind() {
	case reflect.String:
		return int64(v.Len())
	case reflect.Pointer:
		if w.isNew(v) {
			return w.whole(v.Elem(), depth)
		}
	case reflect.Interface:
		if !v.IsNil() {
			return w.whole(v.Elem(), depth)
		}
	case reflect.Slice:
		return surface(v) + w.elements(v, depth)
	case reflect.Array:
		return w.elements(v, depth)
	case reflect.Map:
		if w.isNew(v) {
			return w.entries(v, depth)
		}
	case reflect.Struct:
		return w.fields(v, depth)
	}
	return 0
}

func (w *weigher) whole(v reflect.Value, depth int) int64 {
	return int64(v.Type().Size()) + w.pointedTo(v, depth)
}

func (w *weigher) elements(v reflect.Value, depth int) (n int64) {
	if v.Type().Elem().Kind() <= reflect.Complex128 { // numbers and bools point to nothing
		return 0
	}
	for i := range v.Len() {
		n += w.pointedTo(v.Index(i), depth)
	}
	return n
}

func (w *weigher) entries(m reflect.Value, depth int) int64 {
	n := int64(mapWeight)
	for entry := m.MapRange(); entry.Next(); {
		n += w.whole(entry.Key(), depth) + w.whole(entry.Value(), depth)
	}
	return n
}

// fields does not follow an unexported field that a type's own unmarshaler may have pointed at something shared.
func (w *weigher) fields(v reflect.Value, depth int) (n int64) {
	for i := range v.NumField() {
		field := v.Field(i)
		if field.CanInterface() || field.Kind() > reflect.Complex128 && codec.Fills(v.Type(), i) {
			n += w.pointedTo(field, depth)
		} else {
			n += surface(field)
		}
	}
	return n
}
