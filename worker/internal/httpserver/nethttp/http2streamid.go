package nethttp

import (
	"net/http"
	"reflect"
	"sync"
)

// streamID returns the number of the stream that net/http's own ResponseWriter answers, which it keeps
// private. If a later Go keeps it elsewhere the result is 0, and the stream's pauses are then
// judged by the progress of its whole connection.
func streamID(w http.ResponseWriter) uint32 {
	v := reflect.Indirect(reflect.ValueOf(w))
	streamIDField.found.Do(func() { streamIDField.index = findUint32(v.Type(), "rws", "stream", "id") })
	if streamIDField.index == nil {
		return 0
	}
	return uint32(v.FieldByIndex(streamIDField.index).Uint())
}

var streamIDField struct {
	found sync.Once
	index []int
}

// findUint32 follows a path of fields, through any pointers. It returns nil if there is no such path.
func findUint32(t reflect.Type, path ...string) (index []int) {
	for _, name := range path {
		if t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
		if t.Kind() != reflect.Struct {
			return nil
		}
		field, found := t.FieldByName(name)
		if !found {
			return nil
		}
		t, index = field.Type, append(index, field.Index...)
	}
	if t.Kind() != reflect.Uint32 {
		return nil
	}
	return index
}
