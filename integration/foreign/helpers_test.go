package foreign

import (
	"context"
	"reflect"
	"strings"
	"testing"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

// throughCache returns the value as the loader's own cache gives it, and as another reads it from L2.
func throughCache[V any](t *testing.T, value V) (got []V, err error) {
	t.Helper()
	zone, err := shm.New("values", 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	defer zone.Close()
	for _, want := range []mlcache.Level{mlcache.L3, mlcache.L2} {
		c, err := mlcache.New[V]("c", zone)
		if err != nil {
			return nil, err
		}
		v, level, err := c.Get(t.Context(), "k", func(context.Context, string) (V, error) { return value, nil })
		c.Close()
		if err != nil {
			return nil, err
		}
		if level != want {
			t.Fatalf("%T came from %v, want %v", value, level, want)
		}
		got = append(got, v)
	}
	return got, nil
}

// row has a value in each place where it can be.
type row[V any] struct {
	Field   V
	Omitted V `json:",omitempty,omitzero"`
	Pointer *V
	Slice   []V
	Map     map[int]V
	Any     map[string]any
}

// private has a value in an unexported field. It is not generic, since each type of cache is slow to compile.
type private struct{ value any }

// whole checks the value alone, within a row with and without interfaces, and in an unexported field.
func whole[V any](t *testing.T, value V, equal func(a, b V) bool) {
	t.Helper()
	got, err := throughCache(t, value)
	for _, inAny := range []map[string]any{nil, {"v": value}} {
		if err != nil {
			break
		}
		var rows []row[V]
		rows, err = throughCache(t, row[V]{value, value, &value, []V{value}, map[int]V{1: value}, inAny})
		for _, r := range rows {
			got = append(got, r.Field, r.Omitted, *r.Pointer, r.Slice[0], r.Map[1])
			if inAny != nil {
				got = append(got, r.Any["v"].(V))
			}
		}
	}
	if err == nil {
		var hidden []private
		hidden, err = throughCache(t, private{value})
		for _, h := range hidden {
			got = append(got, h.value.(V))
		}
	}
	if err != nil {
		t.Errorf("%T %v: %v", value, value, err)
	}
	for i, v := range got {
		if !equal(value, v) {
			t.Errorf("%T %#v came back in place %d as %#v", value, value, i, v)
			return
		}
	}
}

// identical checks each of the values, and the zero value.
func identical[V any](t *testing.T, values ...V) {
	t.Helper()
	for _, value := range append(values, *new(V)) {
		whole(t, value, func(a, b V) bool { return reflect.DeepEqual(a, b) })
	}
}

func refused[V any](t *testing.T, value V, phrases ...string) {
	t.Helper()
	_, err := throughCache(t, value)
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("%T: got %v, want %q", value, err, phrase)
		}
	}
}
