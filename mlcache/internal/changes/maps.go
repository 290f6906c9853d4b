package changes

import (
	"reflect"
	"unsafe"
)

// Package reflect gives copies of a map's keys and elements, and never their addresses. Its iterator has
// those in private fields, which are found here by name and type. If a later Go lacks one, maps go unwatched.
var (
	iterKey   = iterField(reflect.UnsafePointer, "hiter", "key")
	iterElem  = iterField(reflect.UnsafePointer, "hiter", "elem")
	iterGroup = iterField(reflect.UnsafePointer, "hiter", "group", "data")
	iterMap   = iterField(reflect.Pointer, "hiter", "m") // its type is that of a map's header, which only writes change

	knowsMaps = iterKey != nil && iterElem != nil && iterGroup != nil && iterMap != nil
)

// controlSize is that of the word with which a group of slots begins. It says which of them are in use.
const controlSize = 8

// iterField returns the field at the end of a path, with its offset in the whole iterator, or nil.
func iterField(kind reflect.Kind, path ...string) *reflect.StructField {
	found := reflect.StructField{Type: reflect.TypeFor[reflect.MapIter]()}
	for _, name := range path {
		if found.Type.Kind() != reflect.Struct {
			return nil
		}
		inner, ok := found.Type.FieldByName(name)
		if !ok || len(inner.Index) != 1 {
			return nil
		}
		inner.Offset += found.Offset
		found = inner
	}
	if found.Type.Kind() != kind {
		return nil
	}
	return &found
}

func pointerIn(iter *reflect.MapIter, f *reflect.StructField) unsafe.Pointer {
	return *(*unsafe.Pointer)(unsafe.Add(unsafe.Pointer(iter), f.Offset))
}

// entries lists a map's header, and each of its keys and elements where it lies.
func (w *walk) entries(m reflect.Value, at place) {
	if !knowsMaps {
		return
	}
	w.add(m.UnsafePointer(), iterMap.Type.Elem().Size())
	var group unsafe.Pointer
	for iter := m.MapRange(); iter.Next(); {
		if next := pointerIn(iter, iterGroup); next != group {
			group = next
			w.add(group, controlSize)
		}
		w.add(pointerIn(iter, iterKey), m.Type().Key().Size())
		w.shared(reflect.NewAt(m.Type().Elem(), pointerIn(iter, iterElem)).Elem(), at)
	}
}
