package codec

import (
	"bytes"
	"errors"
	"math"
	"reflect"

	"github.com/fxamacker/cbor/v2"
)

// maxDepth is far beyond real data, and far short of the stack's limit.
const maxDepth = 10_000

// exactPrefix begins the exact form: the CBOR tag for a date, on an array of the fingerprint and the
// value. A date must be text, and the library checks that before it looks at the type to decode.
// Tools that print CBOR do not check it, so they can still show the entry.
//
// The array's two items mark version 1. A later version takes three, of which the first is its number.
// This one hands that to the library, like all that lacks the prefix, and so finds it absent.
const exactPrefix = "\xc0\x82"

// forms encodes and decodes the values of one type. Every reflect.Value in this package is addressable.
type forms struct {
	plan        *plan
	shape       uint32
	fingerprint uint32 // tells layouts of the exact form apart, which the shape of the plain form may not

	exactOnly   bool
	alwaysPlain bool // the plain form holds every value whole
	useText     bool

	enc    cbor.EncMode
	reader reader
}

func newForms(t reflect.Type) (*forms, error) {
	d, err := accept(t)
	if err != nil {
		return nil, err
	}
	p := planOf(t)
	f := &forms{plan: p, fingerprint: hash(layout(p)), exactOnly: d.exactOnly, useText: d.useText}
	if f.exactOnly {
		f.shape = f.fingerprint
		return f, nil
	}
	f.shape, f.alwaysPlain = hash("cbor "+d.shape.String()), p.isSimple()
	enc, encErr := encOptions(d.useText).EncMode()
	dec, decErr := decOptions(d.useText).DecMode()
	f.enc, f.reader = enc, newReader(dec, t, true)
	return f, errors.Join(encErr, decErr)
}

// encOptions and decOptions turn off each default of the library that loses data or refuses what it has encoded.
func encOptions(useText bool) cbor.EncOptions {
	o := cbor.EncOptions{Time: cbor.TimeRFC3339Nano, TimeTag: cbor.EncTagRequired, NaNConvert: cbor.NaNConvertNone}
	if useText {
		o.TextMarshaler = cbor.TextMarshalerTextString
	}
	return o
}

func decOptions(useText bool) cbor.DecOptions {
	o := cbor.DecOptions{
		MaxNestedLevels: 2 * maxDepth, MaxArrayElements: math.MaxInt32, MaxMapPairs: math.MaxInt32,
		UTF8: cbor.UTF8DecodeInvalid, FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
		IntDec: cbor.IntDecConvertNone, DefaultMapType: reflect.TypeFor[map[string]any](),
	}
	if useText {
		o.TextUnmarshaler = cbor.TextUnmarshalerTextString
	}
	return o
}

func (f *forms) encode(v reflect.Value) ([]byte, error) {
	if f.alwaysPlain {
		return f.enc.Marshal(v.Addr().Interface())
	}
	if err := inspect(f.plan, v, f.useText, 0); err != nil {
		return nil, err
	}
	if b, whole := f.tryPlain(v); whole {
		return b, nil
	}
	w := writer{b: appendHead([]byte(exactPrefix), majorUnsigned, uint64(f.fingerprint))}
	if err := w.value(f.plan, v); err != nil {
		return nil, err
	}
	return w.b, nil
}

// tryPlain returns the plain form of v, and whether v comes back whole from it.
func (f *forms) tryPlain(v reflect.Value) (b []byte, whole bool) {
	if f.exactOnly {
		return nil, false
	}
	var scratch []byte
	back := f.plan.zero()
	err := guarded(func() (err error) {
		if b, err = f.enc.Marshal(v.Addr().Interface()); err != nil {
			return err
		}
		scratch = bytes.Clone(b)
		return f.reader.unmarshal(scratch, back)
	})
	// The library hands an unmarshaler the entry's own bytes, so one that works in place would spoil it.
	if err != nil || !bytes.Equal(scratch, b) || !same(f.plan, v, back, identical) {
		return nil, false
	}
	return b, true
}

// decode reads either form into v, which is zero.
func (f *forms) decode(b []byte, v reflect.Value) error {
	if exact, ok := bytes.CutPrefix(b, []byte(exactPrefix)); ok {
		return readExact(exact, f.fingerprint, f.plan, v)
	}
	if f.exactOnly {
		return errMalformed
	}
	return f.reader.unmarshal(b, v)
}
