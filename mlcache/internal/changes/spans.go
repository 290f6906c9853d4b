package changes

import (
	"hash/maphash"
	"reflect"
	"unsafe"
)

// Spans is the memory that a value's callers share. No span reaches from one allocation into another.
type Spans [][]byte

// Decoded lists the spans of what the built-in codec has just decoded. No other goroutine may have the value.
func Decoded[V any](value *V) Spans { return spansOf(reflect.ValueOf(value).Elem(), place{}) }

// AppMade lists the spans of what the app's codec or serializer has just returned. That may point to things
// which rightly change, so beyond the value's own pointer or map it follows only slices.
func AppMade[V any](value *V) Spans {
	return spansOf(reflect.ValueOf(value).Elem(), place{isAppMade: true})
}

// Each caller gets a copy of the value's own bytes, so they are not among its spans.
func spansOf(v reflect.Value, at place) Spans {
	var w walk
	w.follow(v, at)
	return w.spans
}

var seed = maphash.MakeSeed()

// sum reads with the runtime's hash, which the race detector does not see: the report says it better.
func (s Spans) sum() (sum uint64) {
	for _, span := range s {
		sum = sum*0x9e3779b97f4a7c15 + maphash.Bytes(seed, span)
	}
	return sum
}

// cost is the work of sum, counted in bytes.
func (s Spans) cost() (n int64) {
	const perSpan = 64
	for _, span := range s {
		n += int64(len(span)) + perSpan
	}
	return n
}

// maxDepth keeps a very long linked list from overflowing the stack.
const maxDepth = 10_000

// place is where in a value a walk has got to.
type place struct {
	depth     int
	isAppMade bool // within what the app's code decoded
	isInner   bool // and within a struct, slice or map of that
}

type walk struct {
	spans Spans
	seen  map[unsafe.Pointer]bool // of what the app made, which alone can have a cycle
}

func (w *walk) add(p unsafe.Pointer, size uintptr) {
	if size > 0 {
		w.spans = append(w.spans, unsafe.Slice((*byte)(p), size))
	}
}

// shared lists a value that lies in shared memory, and what it points to.
func (w *walk) shared(v reflect.Value, at place) {
	w.own(v, at.isAppMade, len(w.spans))
	w.follow(v, at)
}

// own lists the bytes of v itself. The spans from first on are in the same allocation, and may be extended.
func (w *walk) own(v reflect.Value, isAppMade bool, first int) {
	switch {
	case v.Kind() == reflect.Struct:
		rules := rulesOf(v.Type())
		isAppMade = isAppMade || rules.isAppMade
		for i, rule := range rules.of(isAppMade) {
			if f := v.Field(i); rule == whole || rule == bytesOnly || rule != ignored && !f.IsZero() {
				w.own(f, isAppMade, first)
			}
		}
	case v.Kind() == reflect.Array && !isFlat(v.Type().Elem()):
		for i := range v.Len() {
			w.own(v.Index(i), isAppMade, first)
		}
	case v.Type().Size() > 0:
		p, size := v.Addr().UnsafePointer(), v.Type().Size()
		if n := len(w.spans) - 1; n >= first && uintptr(unsafe.Pointer(&w.spans[n][0]))+uintptr(len(w.spans[n])) == uintptr(p) {
			w.spans[n] = unsafe.Slice(&w.spans[n][0], len(w.spans[n])+int(size))
		} else {
			w.add(p, size)
		}
	}
}

func (r *typeRules) of(isAppMade bool) []rule {
	if isAppMade {
		return r.appMade
	}
	return r.fields
}

// isFlat reports whether all of a value of type t is in its own bytes, or cannot change.
func isFlat(t reflect.Type) bool { return t.Kind() <= reflect.Complex128 || t.Kind() == reflect.String }

// follow lists what v points to.
func (w *walk) follow(v reflect.Value, at place) {
	if at.depth++; at.depth > maxDepth || isFlat(v.Type()) {
		return
	}
	rules := rulesOf(v.Type())
	at.isAppMade = at.isAppMade || rules.isAppMade
	inner := at
	inner.isInner = at.isAppMade
	switch v.Kind() {
	case reflect.Struct:
		for i, rule := range rules.of(at.isAppMade) {
			if rule >= wholeIfSet {
				w.follow(v.Field(i), inner)
			}
		}
	case reflect.Array:
		for i := 0; i < v.Len() && !isFlat(v.Type().Elem()); i++ {
			w.follow(v.Index(i), inner)
		}
	case reflect.Slice:
		if v.Len() > 0 && w.isNew(v, at) {
			w.elements(v, inner)
		}
	case reflect.Interface:
		if !v.IsNil() && !at.isInner {
			w.follow(v.Elem(), at)
		}
	case reflect.Pointer:
		if !v.IsNil() && !at.isInner {
			w.shared(v.Elem(), inner)
		}
	case reflect.Map:
		if !v.IsNil() && !at.isInner {
			w.entries(v, inner)
		}
	}
}

func (w *walk) isNew(slice reflect.Value, at place) bool {
	if !at.isAppMade {
		return true
	}
	if w.seen == nil {
		w.seen = map[unsafe.Pointer]bool{}
	}
	isNew := !w.seen[slice.UnsafePointer()]
	w.seen[slice.UnsafePointer()] = true
	return isNew
}

func (w *walk) elements(slice reflect.Value, at place) {
	if elem := slice.Type().Elem(); isFlat(elem) {
		w.add(slice.UnsafePointer(), uintptr(slice.Len())*elem.Size())
		return
	}
	first := len(w.spans)
	for i := range slice.Len() {
		w.own(slice.Index(i), at.isAppMade, first)
	}
	for i := range slice.Len() {
		w.follow(slice.Index(i), at)
	}
}
