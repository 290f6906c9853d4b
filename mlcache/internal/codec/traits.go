package codec

import "reflect"

// Traits is what another walk over decoded values needs to know of a type.
type Traits struct {
	IsTime         bool
	IsMessage      bool // protobuf generated it
	IsHandle       bool // a file, a template or the like, which only its own package understands
	MarshalsItself bool // so its own methods may have filled it
}

// TraitsOf returns those of t.
func TraitsOf(t reflect.Type) Traits {
	p := planOf(t)
	return Traits{IsTime: p.isTime, IsMessage: isGenerated(t), IsHandle: p.isHandle, MarshalsItself: len(p.marshalers) > 0}
}
