package codec

import (
	"errors"
	"reflect"
	"slices"
)

// The first release of prong wrote the plain form without reading it back, and its entries can be
// in the zone. Two kinds of value in them may stand for another value:
//
//   - bytes in an interface, which is also how a UUID or a decimal there was written;
//   - what a marshaler makes of a NULL or an empty value that it does not restore.
//
// An entry with such a value fails to decode, and so is loaded again, unless it has checkedPrefix.

// checkedPrefix is CBOR's tag that means only "this is CBOR", and that the library skips.
const checkedPrefix = "\xd9\xd9\xf7"

var errDoubtful = errors.New("the entry may have been stored with a part changed")

// hasDoubts reports whether any value of the type is doubtful.
func (p *plan) hasDoubts() bool {
	queue := []*plan{p}
	for i := 0; i < len(queue); i++ {
		if queue[i].t.Kind() == reflect.Interface || len(queue[i].suspects()) > 0 {
			return true
		}
		for _, child := range queue[i].children() {
			if queue[i].byLibrary == "" && !slices.Contains(queue, child) {
				queue = append(queue, child)
			}
		}
	}
	return false
}

// isDoubtful reports whether v, which was decoded from the plain form, may stand for another value.
func isDoubtful(p *plan, v reflect.Value) bool {
	switch {
	case p.byLibrary != "":
		return slices.ContainsFunc(p.suspects(), func(suspect reflect.Value) bool { return same(p, suspect, v, identical) })
	case v.Kind() == reflect.Interface:
		return holdsBytes(v.Interface())
	case p.t == reflect.TypeFor[map[string]any]():
		return holdsBytes(v.Interface()) // as the loop below would, several times faster
	}
	for inner, value := range p.parts(v) {
		if isDoubtful(inner, value) {
			return true
		}
	}
	return false
}

func holdsBytes(held any) bool {
	switch held := held.(type) {
	case []byte:
		return true
	case []any:
		return slices.ContainsFunc(held, holdsBytes)
	case map[string]any:
		for _, inner := range held {
			if holdsBytes(inner) {
				return true
			}
		}
	}
	return false
}

// findSuspects returns what the library's marshaler for a type wrongly makes of the zero value, and of
// the empty value that is not NULL, which by database/sql's convention has only the field Valid set.
func findSuspects(p *plan) (suspects []reflect.Value) {
	if len(p.marshalers) == 0 || p.marshalers[0].name != p.byLibrary || p.marshalers[0].unmarshal == nil {
		return nil
	}
	probes := []reflect.Value{p.zero()}
	if p.t.Kind() == reflect.Struct {
		if f, ok := p.t.FieldByName("Valid"); ok && f.Type.Kind() == reflect.Bool {
			empty := p.zero()
			if valid, err := empty.FieldByIndexErr(f.Index); err == nil {
				valid.SetBool(true)
				probes = append(probes, empty)
			}
		}
	}
	for _, probe := range probes {
		if _, back, err := p.marshalers[0].roundTrip(probe); err == nil && !same(p, probe, back, equal) {
			suspects = append(suspects, back)
		}
	}
	return suspects
}
