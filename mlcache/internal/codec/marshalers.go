package codec

import (
	"database/sql/driver"
	"encoding"
	"reflect"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

// marshaler is a pair of methods by which a type turns itself into bytes and back.
type marshaler struct {
	name      string // as the exact form records it
	marshal   func(reflect.Value) ([]byte, error)
	unmarshal func(reflect.Value, []byte) error // nil if the type has only the first method
}

// isBinding reports whether the pair speaks for the whole of a value, whatever its fields are. The
// other pairs are often for show, as JSON is for an API, and count only where fields fall short.
func (m marshaler) isBinding() bool {
	return m.unmarshal != nil && (m.name == "CBOR" || m.name == "Binary" || m.name == "Text" || m.name == "Protobuf")
}

// These are declared here so that their packages need not be linked.
type (
	gobEncoder      interface{ GobEncode() ([]byte, error) }
	gobDecoder      interface{ GobDecode([]byte) error }
	jsonMarshaler   interface{ MarshalJSON() ([]byte, error) }
	jsonUnmarshaler interface{ UnmarshalJSON([]byte) error }
	bareMarshaler   interface{ Marshal() ([]byte, error) } // as gogo/protobuf generates
	bareUnmarshaler interface{ Unmarshal([]byte) error }
	sqlScanner      interface{ Scan(any) error }
)

// marshalersOf returns the marshalers of t, the preferred one first.
func marshalersOf(t reflect.Type) []marshaler {
	if isMessage(t) {
		return []marshaler{{"Protobuf", marshalMessage, unmarshalMessage}}
	}
	return slices.Concat(
		pair(t, "CBOR", cbor.Marshaler.MarshalCBOR, cbor.Unmarshaler.UnmarshalCBOR),
		pair(t, "Binary", encoding.BinaryMarshaler.MarshalBinary, encoding.BinaryUnmarshaler.UnmarshalBinary),
		pair(t, "Text", encoding.TextMarshaler.MarshalText, encoding.TextUnmarshaler.UnmarshalText),
		pair(t, "Gob", gobEncoder.GobEncode, gobDecoder.GobDecode),
		pair(t, "Marshal", bareMarshaler.Marshal, bareUnmarshaler.Unmarshal),
		pair(t, "JSON", jsonMarshaler.MarshalJSON, jsonUnmarshaler.UnmarshalJSON),
		pair(t, "SQL", marshalSQL, unmarshalSQL),
	)
}

// pair returns the marshaler made of two methods, or none if t lacks the first.
func pair[M, U any](t reflect.Type, name string, marshal func(M) ([]byte, error), unmarshal func(U, []byte) error) []marshaler {
	if !implements[M](t) {
		return nil
	}
	m := marshaler{name: name, marshal: func(v reflect.Value) ([]byte, error) { return marshal(v.Addr().Interface().(M)) }}
	if implements[U](t) {
		// The method gets a copy, since some keep or change their argument.
		m.unmarshal = func(v reflect.Value, b []byte) error { return unmarshal(v.Addr().Interface().(U), own(b)) }
	}
	return []marshaler{m}
}

func marshalSQL(v driver.Valuer) ([]byte, error) {
	column, err := v.Value()
	if err != nil {
		return nil, err
	}
	var w writer
	err = w.held(reflect.ValueOf(&column).Elem())
	return w.b, err
}

func unmarshalSQL(s sqlScanner, b []byte) error {
	var column driver.Value
	r := exactReader{b: b}
	r.held(reflect.ValueOf(&column).Elem())
	if r.err != nil {
		return r.err
	}
	return s.Scan(column)
}

// hasOtherMarshaler reports whether t has a pair of methods that the CBOR library never calls, and
// that it did not get from an embedded field, which would know nothing of the other fields.
func hasOtherMarshaler(t reflect.Type) bool {
	return slices.ContainsFunc(marshalersOf(t), func(m marshaler) bool {
		return m.name == "Protobuf" || m.unmarshal != nil && !m.isBinding() && !isPromoted(t, m.name)
	})
}

func isPromoted(t reflect.Type, name string) bool {
	if t.Kind() != reflect.Struct {
		return false
	}
	for f := range t.Fields() {
		if f.Anonymous && slices.ContainsFunc(marshalersOf(indirect(f.Type)), func(m marshaler) bool { return m.name == name }) {
			return true
		}
	}
	return false
}

// fieldsFallShort reports whether t has a marshaler that may see more of a value than its stored fields show.
func fieldsFallShort(t reflect.Type) bool {
	if isMessage(t) {
		return messageFieldsFallShort(t)
	}
	return len(marshalersOf(t)) > 0 && hides(t, map[reflect.Type]bool{})
}

// hides reports whether values of t can hold something that is not stored. An inner type that has a
// marshaler answers for itself.
func hides(t reflect.Type, seen map[reflect.Type]bool) bool {
	if seen[t] || len(seen) > 0 && slices.ContainsFunc(marshalersOf(t), func(m marshaler) bool { return m.unmarshal != nil }) {
		return false
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Map:
		return hides(t.Key(), seen) || hides(t.Elem(), seen)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return hides(t.Elem(), seen)
	case reflect.Struct:
		for f := range t.Fields() {
			if _, stored := storedName(f); stored && hides(f.Type, seen) || !stored && isPartOfValue(t, f) {
				return true
			}
		}
	case reflect.Func, reflect.Chan, reflect.Complex64, reflect.Complex128, reflect.Uintptr, reflect.UnsafePointer:
		return true
	}
	return false
}

// roundTrip returns the bytes of v, and the value that they give back.
func (m marshaler) roundTrip(v reflect.Value) (b []byte, back reflect.Value, err error) {
	back = reflect.New(v.Type()).Elem()
	err = guarded(func() (err error) {
		if b, err = m.marshal(v); err != nil {
			return err
		}
		return m.unmarshal(back, b)
	})
	return b, back, err
}
