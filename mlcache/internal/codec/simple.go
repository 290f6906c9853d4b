package codec

import (
	"encoding"
	"reflect"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// isSimple reports whether the plain form holds every value of a type whole, so that none need be
// inspected or read back. It says no when in doubt, which only costs time. outer has the types that
// contain this one.
func isSimple(p *plan, outer []*plan) bool {
	if slices.Contains(outer, p) || p.isTime || p.byLibrary != "" || len(p.marshalers) > 0 || len(p.hidden) > 0 ||
		implements[cbor.Unmarshaler](p.t) || implements[encoding.BinaryUnmarshaler](p.t) || implements[encoding.TextUnmarshaler](p.t) {
		return false
	}
	switch kind := p.t.Kind(); kind {
	case reflect.Pointer:
		if canBeNil(p.t.Elem().Kind()) {
			return false
		}
	case reflect.Map:
		if !isScalar(p.t.Key().Kind()) {
			return false
		}
	case reflect.Slice, reflect.Array:
		if p.t.Elem().Kind() == reflect.Uint8 && p.t.Elem() != reflect.TypeFor[byte]() {
			return false
		}
	case reflect.Struct:
		for f := range p.t.Fields() {
			if f.Anonymous || !hasHarmlessOptions(f) {
				return false
			}
		}
	default:
		return kind == reflect.String || kind <= reflect.Float64 && kind != reflect.Uintptr
	}
	return !slices.ContainsFunc(p.children(), func(child *plan) bool { return !isSimple(child, append(outer, p)) })
}

// hasHarmlessOptions reports whether a field's struct tag can omit nothing but the zero value.
func hasHarmlessOptions(f reflect.StructField) bool {
	_, options, _ := strings.Cut(structTag(f), ",")
	kind := f.Type.Kind()
	return options == "" || options == "omitempty" && (kind <= reflect.Uint64 || kind == reflect.String || kind == reflect.Pointer)
}

func canBeNil(k reflect.Kind) bool {
	return k == reflect.Pointer || k == reflect.Slice || k == reflect.Map || k == reflect.Interface
}
