package changes

import (
	"reflect"
	"strings"
	"sync"

	"github.com/prong/prong/mlcache/internal/codec"
)

// A rule says how much of a field is watched. In doubt it is less, since one false report would fail a sound test.
type rule uint8

const (
	ignored    rule = iota
	bytesIfSet      // its own bytes, unless they are zero and so may yet be filled in
	bytesOnly       // its own bytes, and not what they point to
	wholeIfSet      // all of it, unless it is nil and so may yet be filled in
	whole
)

// typeRules are those of one type.
type typeRules struct {
	isAppMade bool // its own methods decode it
	// fields and appMade have a rule for each field of a struct. The second is for a value that the app's code decoded.
	fields, appMade []rule
}

var rulesByType sync.Map // from reflect.Type to *typeRules

func rulesOf(t reflect.Type) *typeRules {
	r, ok := rulesByType.Load(t)
	if !ok {
		r, _ = rulesByType.LoadOrStore(t, newRules(t))
	}
	return r.(*typeRules)
}

func newRules(t reflect.Type) *typeRules {
	traits := codec.TraitsOf(t)
	isNumber := t.PkgPath() == "math/big" // which shares nothing, and whose arithmetic is done in place
	r := &typeRules{isAppMade: traits.MarshalsItself && !traits.IsMessage && !isNumber}
	if t.Kind() != reflect.Struct {
		return r
	}
	isGuarded, mayFillItself := traits.IsHandle || isSync(t), false
	for f := range t.Fields() {
		isGuarded = isGuarded || isLock(f.Type) && !isLeftOut(f)
		mayFillItself = mayFillItself || isSync(f.Type) || f.Type.Kind() == reflect.Func || f.Type.Kind() == reflect.Chan
	}
	for f := range t.Fields() {
		usual, appMade := whole, whole
		switch {
		case traits.IsTime: // its location is the whole process's
			usual, appMade = bytesOnly, bytesOnly
		case isGuarded, isLeftOut(f), strings.HasPrefix(f.Name, "XXX_"): // the last is protobuf's bookkeeping
			usual, appMade = ignored, ignored
		case f.IsExported(), isNumber:
		case traits.IsMessage:
			usual = messageRule(f)
			appMade = usual
		case mayFillItself:
			usual, appMade = ignored, ignored
		case f.Anonymous && f.Type.Kind() == reflect.Struct: // whose own fields may be exported
		default:
			appMade = bytesIfSet
		}
		r.fields, r.appMade = append(r.fields, usual), append(r.appMade, appMade)
	}
	return r
}

// messageRule is for an unexported field of a protobuf message. A getter may decode an inner message late.
func messageRule(f reflect.StructField) rule {
	switch {
	case !strings.HasPrefix(f.Name, "xxx_hidden_"):
		return ignored
	case f.Type.Kind() == reflect.Pointer && (f.Type.Elem().Kind() == reflect.Struct || f.Type.Elem().Kind() == reflect.Slice):
		return wholeIfSet
	}
	return whole
}

func isLeftOut(f reflect.StructField) bool { return f.Tag.Get("cbor") == "-" }

// isLock reports whether a field of type t says that the fields beside it are meant to change.
func isLock(t reflect.Type) bool {
	t = pointee(t)
	return t.PkgPath() == "sync" || strings.HasSuffix(t.Name(), "Mutex")
}

func isSync(t reflect.Type) bool { return isLock(t) || pointee(t).PkgPath() == "sync/atomic" }

func pointee(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}
