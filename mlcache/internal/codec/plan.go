package codec

import (
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// plan is what is known of one type, worked out once so that a walk over a value asks reflect little.
// What depends on other types is a function, called on first use, since types can refer to each other.
type plan struct {
	t         reflect.Type
	isTime    bool // time.Time, or a type defined from it
	isMessage bool // a generated protobuf message
	isHandle  bool // a file, a connection or the like

	// marshalers is empty unless the type's own methods have a say in how it is stored.
	marshalers []marshaler
	// byLibrary names the marshaler that the CBOR library calls when it may use text, if any.
	byLibrary string

	key, elem func() *plan
	stored    []part // the exported and embedded fields of a struct
	hidden    []part // its unexported fields, which only the exact form stores

	isSimple func() bool
	label    func() (string, error)
}

// part is a field of a struct.
type part struct {
	reflect.StructField
	plan func() *plan
}

var plans sync.Map // from reflect.Type to *plan

func planOf(t reflect.Type) *plan {
	p, ok := plans.Load(t)
	if !ok {
		p, _ = plans.LoadOrStore(t, newPlan(t))
	}
	return p.(*plan)
}

func lazyPlan(t reflect.Type) func() *plan { return sync.OnceValue(func() *plan { return planOf(t) }) }

func newPlan(t reflect.Type) *plan {
	p := &plan{t: t, isTime: isTime(t), isMessage: isMessage(t), isHandle: isHandle(t)}
	p.byLibrary, _ = marshaling(t, true)
	if all := marshalersOf(t); !p.isTime && (slices.ContainsFunc(all, marshaler.isBinding) || fieldsFallShort(t)) {
		p.marshalers = all
	}
	p.isSimple = sync.OnceValue(func() bool { return isSimple(p, nil) })
	p.label = sync.OnceValues(func() (string, error) { return newLabel(p) })
	switch t.Kind() {
	case reflect.Map:
		p.key, p.elem = lazyPlan(t.Key()), lazyPlan(t.Elem())
	case reflect.Pointer, reflect.Slice, reflect.Array:
		p.elem = lazyPlan(t.Elem())
	case reflect.Struct:
		for f := range t.Fields() {
			if _, ok := storedName(f); ok && !p.isTime {
				p.stored = append(p.stored, part{f, lazyPlan(f.Type)})
			} else if hidden, ok := hiddenPart(t, f); ok && !p.isTime {
				p.hidden = append(p.hidden, hidden)
			}
		}
	}
	return p
}

func (p *plan) zero() reflect.Value { return reflect.New(p.t).Elem() }

// of returns the field within v, in a form that can be used even if the field is unexported.
func (f *part) of(v reflect.Value) reflect.Value {
	field := v.Field(f.Index[0])
	if f.IsExported() {
		return field
	}
	return reflect.NewAt(f.Type, field.Addr().UnsafePointer()).Elem()
}

// addressable copies a value out of a map or an interface, so that methods of its pointer can be called.
func addressable(v reflect.Value) reflect.Value {
	c := reflect.New(v.Type()).Elem()
	c.Set(v)
	return c
}

// parts yields the stored values directly within v, but for those of simple types.
func (p *plan) parts(v reflect.Value) iter.Seq2[*plan, reflect.Value] {
	return func(yield func(*plan, reflect.Value) bool) {
		switch v.Kind() {
		case reflect.Interface:
			if !v.IsNil() {
				held := planOf(v.Elem().Type())
				_ = held.isSimple() || yield(held, addressable(v.Elem()))
			}
		case reflect.Pointer:
			_ = v.IsNil() || p.elem().isSimple() || yield(p.elem(), v.Elem())
		case reflect.Slice, reflect.Array:
			for i := 0; i < v.Len() && !p.elem().isSimple() && yield(p.elem(), v.Index(i)); {
				i++
			}
		case reflect.Map:
			key, elem := p.key().zero(), p.elem().zero()
			for it := v.MapRange(); it.Next(); {
				key.SetIterKey(it)
				elem.SetIterValue(it)
				if !p.key().isSimple() && !yield(p.key(), key) || !p.elem().isSimple() && !yield(p.elem(), elem) {
					return
				}
			}
		case reflect.Struct:
			for i := range p.stored {
				if f := &p.stored[i]; !f.plan().isSimple() && !yield(f.plan(), f.of(v)) {
					return
				}
			}
		}
	}
}

// children returns the plans of what a value of the type stores.
func (p *plan) children() (all []*plan) {
	for _, child := range []func() *plan{p.key, p.elem} {
		if child != nil {
			all = append(all, child())
		}
	}
	for _, f := range p.stored {
		all = append(all, f.plan())
	}
	return all
}

// layout spells out all that the exact form of a type depends on. Like a shape it has the names of
// fields and not those of types. Of unexported fields it has those of data, and within a type that
// marshals itself all but locks. Its hash is in entries, so the text must never change.
func layout(p *plan) string {
	var text strings.Builder
	type visit struct {
		*plan
		inMarshaler bool
	}
	seen := map[visit]int{}
	var walk func(p *plan, inMarshaler bool)
	walk = func(p *plan, inMarshaler bool) {
		if n, ok := seen[visit{p, inMarshaler}]; ok {
			fmt.Fprintf(&text, "^%d", n)
			return
		}
		if !isScalar(p.t.Kind()) {
			seen[visit{p, inMarshaler}] = len(seen)
		}
		if len(p.marshalers) > 0 || p.isTime {
			inMarshaler = true
			text.WriteString(p.t.Name() + " ")
		}
		fmt.Fprintf(&text, "%v(", p.t.Kind())
		if p.t.Kind() == reflect.Array {
			fmt.Fprint(&text, p.t.Len())
		}
		if p.key != nil {
			walk(p.key(), inMarshaler)
		}
		if p.elem != nil {
			walk(p.elem(), inMarshaler)
		}
		for _, f := range slices.Concat(p.stored, hiddenInLayout(p, inMarshaler)) {
			fmt.Fprintf(&text, "%s %q ", f.Name, f.Tag)
			walk(f.plan(), inMarshaler)
		}
		text.WriteString(")")
	}
	walk(p, false)
	return "exact " + text.String()
}

func hiddenInLayout(p *plan, inMarshaler bool) (fields []part) {
	if !inMarshaler {
		return p.hiddenData()
	}
	for _, f := range p.hidden {
		if declared := p.t.Field(f.Index[0]); isPartOfValue(p.t, declared) {
			fields = append(fields, part{declared, lazyPlan(declared.Type)})
		}
	}
	return fields
}

func isScalar(k reflect.Kind) bool { return k <= reflect.Complex128 || k == reflect.String }
