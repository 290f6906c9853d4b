package codec

import (
	"reflect"
	"slices"
	"strings"
	"sync"
	"unsafe"
)

// Unexported fields are stored like exported ones, with two differences:
//
//   - The CBOR library cannot see them, so a type that keeps data in one is always in the exact form.
//   - Their types are no reason to refuse a cache, since a function or a template may be there for
//     L1Serializer to fill in. Only those that are set are written, and one that cannot be refuses the value.

// hiddenPart returns the part for a field of t that the library does not store, if the exact form does.
func hiddenPart(t reflect.Type, f reflect.StructField) (_ part, ok bool) {
	if t.PkgPath() == "sync/atomic" && f.Type.Kind() == reflect.UnsafePointer {
		f.Type = t.Field(0).Type.Elem() // an atomic.Pointer[T] begins with a [0]*T
	}
	// A lock comes back unlocked with no help, but a pointer to one would come back nil.
	leadsToLock := isLock(indirect(f.Type)) && canBeNil(f.Type.Kind()) || f.Type == reflect.TypeFor[sync.Pool]()
	ok = isPartOfValue(t, f) || leadsToLock && !isLock(t) && f.Name != "_" && f.Tag.Get("cbor") != "-"
	return part{f, lazyPlan(f.Type)}, ok
}

// isPartOfValue reports whether a field that the library does not store could be part of the value of t.
// Locks, padding, protobuf's bookkeeping and a field with the struct tag cbor:"-" are not.
func isPartOfValue(t reflect.Type, f reflect.StructField) bool {
	return f.Tag.Get("cbor") != "-" && f.Name != "_" && f.Type.Size() > 0 &&
		!isLock(t) && !isLock(indirect(f.Type)) && !isBookkeeping(t, f)
}

// isLock reports whether t is one of package sync's types that hold no data.
func isLock(t reflect.Type) bool { return t.PkgPath() == "sync" && t.Name() != "Map" }

// handlePackages keep in unexported fields what a copy would not be: a descriptor, an address that
// is compared, a pointer that stands for a string, or tables that other goroutines are changing.
var handlePackages = []string{
	"context", "crypto/tls", "database/sql", "errors", "fmt", "hash/maphash", "html/template", "log", "log/slog", "net", "net/http",
	"os", "reflect", "runtime", "sync", "text/template", "time", "unique", "weak",
}

// isHandle reports whether t is a struct whose unexported fields mean something only in the process that set them.
func isHandle(t reflect.Type) bool {
	from := t.PkgPath()
	if t.Kind() != reflect.Struct || isTime(t) || !slices.Contains(handlePackages, from) && !strings.HasPrefix(from, "internal/") {
		return false
	}
	return slices.ContainsFunc(reflect.VisibleFields(t), func(f reflect.StructField) bool { return !f.IsExported() && isPartOfValue(t, f) })
}

// checkHidden refuses a struct whose unexported fields are set and are not ours to copy.
func (p *plan) checkHidden(v reflect.Value) error {
	isPrivate := func(f part) bool { return !f.IsExported() && f.isSet(v) }
	if (p.isHandle || p.isMessage) && (slices.ContainsFunc(p.hidden, isPrivate) || slices.ContainsFunc(p.stored, isPrivate)) {
		return refusal(p.t, "only its own package can make one", "store what it is made from")
	}
	return nil
}

// isData reports whether an unexported field is there to hold data, and so is part of its type's shape.
func (f *part) isData() bool {
	switch t := indirect(f.Type); t.Kind() {
	case reflect.Func, reflect.Chan, reflect.Complex64, reflect.Complex128, reflect.Uintptr, reflect.UnsafePointer:
		return false
	default:
		p := planOf(t)
		return t == locationType.Elem() || t != errorType && !isLock(t) && (!p.isHandle || len(p.marshalers) > 0)
	}
}

// hiddenData returns the unexported fields of data of a struct that does not marshal itself.
func (p *plan) hiddenData() []part {
	if len(p.marshalers) > 0 || p.isHandle {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(p.hidden), func(f part) bool { return !f.isData() })
}

// isSet reports whether the field of v has any bit set. IsZero would not tell -0 from 0.
func (f *part) isSet(v reflect.Value) bool {
	memory := unsafe.Slice((*byte)(unsafe.Add(v.Addr().UnsafePointer(), f.Offset)), f.Type.Size())
	return slices.ContainsFunc(memory, func(b byte) bool { return b != 0 })
}

// holdsHidden reports whether any unexported field of v is set.
func (p *plan) holdsHidden(v reflect.Value) bool {
	return slices.ContainsFunc(p.hidden, func(f part) bool { return f.isSet(v) })
}

// hidden writes the value of an unexported field of a struct. inspect has not looked into it.
func (w *writer) hidden(p *plan, v reflect.Value) error {
	if p.isSimple() {
		return w.value(p, v)
	}
	if err := inspect(p, v, true, 0); err != nil {
		return err
	}
	return w.once(reference{plan: p, a: v.Addr().UnsafePointer(), isField: true}, func() error { return w.value(p, v) })
}

// Fills reports whether decoding a struct of type t gives its field i memory of its own. An unexported
// field that the type's own method fills may point to something shared, as a time's does.
func Fills(t reflect.Type, i int) bool {
	if t == timeType {
		return false
	}
	p := planOf(t)
	return slices.ContainsFunc(p.stored, func(f part) bool { return f.Index[0] == i }) ||
		len(p.marshalers) == 0 && !p.isTime && !p.isHandle
}
