package codec

import (
	"cmp"
	"encoding"
	"fmt"
	"math/big"
	"reflect"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// description is what the CBOR library would make of a type, found by a walk over the type.
type description struct {
	useText bool // MarshalText counts as a way to store a type

	// shape spells out what is stored: kinds and the names of fields, but not the names of types,
	// so moving or renaming a type keeps a cache warm. Its hash is in every entry, so the text must
	// never change from one version to the next.
	shape      strings.Builder
	faults     []string // why the type is refused
	exactOnly  bool     // the library would damage some part that the exact form stores whole
	oneWayText bool     // some type has only one of MarshalText and UnmarshalText

	path    []reflect.Type
	excused int // how many types on the path have a marshaler that the library does not know
}

func describe(t reflect.Type, useText bool) *description {
	d := &description{useText: useText}
	d.walk(t, "the value")
	return d
}

// accept describes t, or says why it is refused. The library uses text marshalers for all types or
// for none, so one that works in one direction only turns them off.
func accept(t reflect.Type) (*description, error) {
	d := describe(t, true)
	if d.oneWayText {
		d = describe(t, false)
	}
	if len(d.faults) == 0 {
		return d, nil
	}
	all := strings.Join(d.faults, "; ")
	lastCure := strings.LastIndex(all, "; ")
	return nil, refusal(t, all[:lastCure], all[lastCure+len("; "):])
}

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// marshaling says whether t encodes itself, in the library's order of preference, and whether it decodes itself too.
func marshaling(t reflect.Type, useText bool) (method string, bothWays bool) {
	switch {
	case t.Kind() == reflect.Pointer || t.Kind() == reflect.Interface:
	case implements[cbor.Marshaler](t):
		// Any type but a struct may well produce what the default decoding reads.
		return "CBOR", t.Kind() != reflect.Struct || implements[cbor.Unmarshaler](t)
	case implements[encoding.BinaryMarshaler](t):
		return "Binary", implements[encoding.BinaryUnmarshaler](t)
	case useText && implements[encoding.TextMarshaler](t):
		return "Text", implements[encoding.TextUnmarshaler](t)
	case t == reflect.TypeFor[big.Int]():
		return "CBOR", true
	}
	return "", false
}

// fault records what the library cannot store, and after a semicolon the cure. Within a type
// that marshals itself, that is no reason to refuse.
func (d *description) fault(format string, args ...any) {
	if d.excused > 0 {
		d.exactOnly = true
		return
	}
	d.faults = append(d.faults, fmt.Sprintf(format, args...))
}

// enter is called on the way into a type, and the function that it returns on the way out.
func (d *description) enter(t reflect.Type) (leave func()) {
	if method, _ := marshaling(t, d.useText); method == "" && fieldsFallShort(t) {
		d.exactOnly = true
	}
	before := d.excused
	if hasOtherMarshaler(t) && t != reflect.TypeFor[big.Float]() {
		d.excused++
	}
	return func() { d.excused = before }
}

func (d *description) walk(t reflect.Type, where string) {
	for depth, outer := range d.path {
		if outer == t {
			fmt.Fprintf(&d.shape, "^%d", depth)
			return
		}
	}
	d.path = append(d.path, t)
	defer func() { d.path = d.path[:len(d.path)-1] }()
	defer d.enter(t)()

	if method, bothWays := marshaling(t, d.useText); method != "" {
		d.walkMarshaler(t, where, method, bothWays)
		return
	}
	if d.useText && t.Kind() == reflect.String && implements[encoding.TextUnmarshaler](t) {
		d.oneWayText = true // it would be stored as it is, and then parsed
	}
	if t.Kind() == reflect.Slice && implements[encoding.BinaryUnmarshaler](t) {
		d.fault("%s has UnmarshalBinary and no MarshalBinary; give %v both", where, t)
	}
	d.shape.WriteString(t.Kind().String() + "(")
	switch t.Kind() {
	case reflect.Array:
		fmt.Fprint(&d.shape, t.Len())
		d.walk(t.Elem(), where)
	case reflect.Pointer, reflect.Slice:
		d.walk(t.Elem(), where)
	case reflect.Map:
		d.walk(t.Key(), where)
		d.walk(t.Elem(), where)
	case reflect.Struct:
		d.walkStruct(t, where)
	case reflect.Interface:
		if t.NumMethod() > 0 {
			d.fault("%s is the interface %v, and nothing tells which type to decode; use a concrete type", where, t)
		}
	case reflect.Func, reflect.Chan, reflect.Complex64, reflect.Complex128, reflect.Uintptr, reflect.UnsafePointer:
		d.fault("%s is a %v; %s", where, t.Kind(), cureByTag)
	}
	d.shape.WriteString(")")
}

func (d *description) walkStruct(t reflect.Type, where string) {
	p, names := planOf(t), map[string]bool{}
	hidden := d.walkFields(t, names, 0)
	isEmptied := hidden && len(names) == 0
	d.exactOnly = d.exactOnly || isEmptied || len(p.hiddenData()) > 0
	switch {
	case isEmptied && p.isHandle && len(p.marshalers) == 0 && t != locationType.Elem():
		d.fault("%s holds a %v, which only its own package can make; %s", where, t, cureByTag)
	case isGenerated(t) && !isMessage(t) && messageFieldsFallShort(t):
		d.fault("%s is %v, which is defined from a protobuf message and so lacks its methods; use the message's own type", where, t)
	}
}

func (d *description) walkMarshaler(t reflect.Type, where, method string, bothWays bool) {
	fmt.Fprintf(&d.shape, "%s %s(", method, t.Name())
	if !bothWays {
		d.oneWayText = d.oneWayText || method == "Text"
		d.fault("%s has Marshal%s and no Unmarshal%[2]s; give %v both", where, method, t)
	}
	if t == reflect.TypeFor[big.Float]() {
		d.fault("%s is a big.Float, which would lose its precision; use a big.Rat or a decimal type", where)
	}
	if t.Kind() != reflect.Struct {
		return
	}
	promoted, stored := "", 0
	for f := range t.Fields() {
		if _, ok := storedName(f); ok {
			stored++
			fmt.Fprintf(&d.shape, "%s %v;", f.Name, f.Type.Kind())
		}
		if m, _ := marshaling(indirect(f.Type), d.useText); f.Anonymous && m == method {
			promoted = f.Name
		}
	}
	if promoted != "" && stored > 1 {
		d.fault("%v would be stored as its embedded %s alone; give that field a name", t, promoted)
	}
}

// walkFields adds the stored fields of t, and of the structs that it embeds, to names. It reports
// whether t has fields that the library does not store.
func (d *description) walkFields(t reflect.Type, names map[string]bool, depth int) (hidden bool) {
	for f := range t.Fields() {
		where := fmt.Sprintf("field %s of %v", f.Name, t)
		name, ok := storedName(f)
		switch inner := indirect(f.Type); {
		case !ok:
			hidden = hidden || f.Type.Size() > 0
		case name == "-":
			d.fault(`%s has the tag json:"-", which would drop it; add cbor:"%s" to store it, or cbor:"-" not to`, where, f.Name)
		case name == "" && depth < 32:
			// The library cannot fill an embedded pointer to an unexported type. An exported type with no
			// exported field is usually there unset, for its methods, and the plain form then does.
			p := planOf(inner)
			d.exactOnly = d.exactOnly || f.Type.Kind() == reflect.Pointer && !f.IsExported() ||
				len(p.hiddenData()) > 0 && (len(p.stored) > 0 || !f.IsExported())
			hidden = d.walkEmbedded(inner, where, names, depth+1) || hidden
		case names[name]:
			d.fault("%s has the name %q, like another field, so one would be dropped; rename it with a cbor tag", where, name)
			return hidden
		default:
			names[name] = true
			fmt.Fprintf(&d.shape, "%s %q ", name, f.Tag.Get("cbor"))
			d.walk(f.Type, where)
		}
	}
	return hidden
}

// walkEmbedded is walkFields for a struct whose fields the library promotes, ignoring its marshalers.
func (d *description) walkEmbedded(t reflect.Type, where string, names map[string]bool, depth int) (hidden bool) {
	defer d.enter(t)()
	d.exactOnly = d.exactOnly || fieldsFallShort(t)
	before := len(names)
	hidden = d.walkFields(t, names, depth)
	if m, _ := marshaling(t, true); m != "" && len(names) == before {
		d.fault("%s would come back empty; give it a name", where)
	}
	return hidden && !hasOtherMarshaler(t)
}

// storedName is the name under which the library stores f: "" for a struct whose fields it
// promotes, and "-" for a field that only its json struct tag excludes.
func storedName(f reflect.StructField) (name string, ok bool) {
	embedsStruct := f.Anonymous && indirect(f.Type).Kind() == reflect.Struct
	if !f.IsExported() && !embedsStruct || f.Tag.Get("cbor") == "-" {
		return "", false
	}
	if name, _, _ = strings.Cut(structTag(f), ","); name == "" && !embedsStruct {
		name = f.Name
	} else if name == "-" && structTag(f) != "-" {
		name = "-," // a field that is really called "-"
	}
	return name, true
}

// structTag is the one that the library goes by.
func structTag(f reflect.StructField) string { return cmp.Or(f.Tag.Get("cbor"), f.Tag.Get("json")) }

func indirect(t reflect.Type) reflect.Type {
	for range 32 { // a pointer type can point to itself
		if t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
	}
	return t
}
