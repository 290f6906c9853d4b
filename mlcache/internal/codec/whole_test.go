package codec

import (
	"database/sql"
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"net"
	"net/netip"
	"net/url"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata" // for hosts that have none

	"github.com/fxamacker/cbor/v2"

	"github.com/prong/prong/internal/testutil/must"
)

var seeds = flag.Uint64("seeds", 3000, "how many random types the property test makes")

// leaves are the values that random ones are made of, apart from zero values. None may be refused.
func leaves(t testing.TB) []any {
	berlin, err := time.LoadLocation("Europe/Berlin")
	must.OK(t, err)
	when, addr := time.Date(2026, 3, 28, 12, 0, 0, 1, time.UTC), netip.MustParseAddr("fe80::1%eth0")
	return []any{
		true, -1, int8(math.MinInt8), int32(7), int64(math.MinInt64), uint8(255), uint16(9), uint64(math.MaxUint64),
		0.1, math.NaN(), math.Inf(-1), math.Copysign(0, -1), float32(0.1), "text", "\xff", []byte{}, []byte{1}, [2]byte{1, 2},
		level(-3), octet(3), []octet{1}, [1]octet{1}, names{}, names{"a"}, time.Second, time.March, json.Number("1.0"),
		json.RawMessage(`{ "a": 1 }`), json.RawMessage{}, cbor.RawMessage{1}, cbor.RawMessage{},
		when, when.In(berlin), when.In(time.FixedZone("CET", 3600)), when.Local(), when.AddDate(9000, 0, 0), time.Time{}.In(time.FixedZone("X", 60)),
		*big.NewInt(-5), new(big.Int).Lsh(big.NewInt(1), 99), big.NewRat(-1, 3), big.NewRat(2, 1),
		addr, netip.AddrPortFrom(addr, 80), netip.MustParsePrefix("10.1.2.3/8"), net.IP{10, 0, 0, 1}, net.IPv4(10, 0, 0, 1), net.IP{},
		net.IPNet{IP: net.IP{10, 0, 0, 0}, Mask: net.CIDRMask(8, 32)}, net.HardwareAddr{1, 2, 3, 4, 5, 6},
		url.URL{Scheme: "https", Host: "h", Path: "/a b", RawQuery: "q"}, url.URL{Path: "a:b"}, url.Values{"a": {}},
		&url.URL{Scheme: "postgres", User: url.UserPassword("ada", "p@ss"), Host: "h", Path: "db"}, &url.URL{User: url.User("ada"), Host: "h"},
		regexp.MustCompile("a+"), sql.NullString{Valid: true}, sql.NullTime{Time: when.In(berlin), Valid: true}, sql.Null[any]{V: 1, Valid: true},
		map[int]string{1: "a"}, map[string]any{"n": 1}, []any{uint64(1), []byte{1}}, map[any]any{1: 1, "1": 1, uint8(1): 1},
		money{"EUR", 500}, money{"\xff", 1}, receipt{Shop: "s"}, sealed{7}, column{"kg", 2}, nullID{1, true}, nullID{ID: 1},
		note{"a", true}, note{Valid: true}, option{new("")}, rounded{20}, password("secret"), day(when), hexes{0xab}, hexes{},
		priced{money{"EUR", 1}, "n"}, stamped{when.In(berlin)}, linked{&Base{}, &linked{}}, listed{A: []int{}, B: &time.Time{}},
		doubled(2), shouted("s"), receipt{"s", 1}, rounded{21}, noted{&note{"a", true}}, member{"ann", true}, hooked{N: 1},
		secret{when.In(berlin), *big.NewRat(1, 3), &member{banned: true}, []any{1}, math.Copysign(0, -1)},
	}
}

// refusable are values that cannot be stored, each with the type that the refusal must name.
var refusable = map[string]any{
	"codec.session": session{file: os.Stdin},
	"field memo":    remembering[func()]{memo: func() {}},
	"field hook":    hooked{hook: func() {}},
	"errorString":   fmt.Errorf("an error"),
	"complex128":    1i,
	"big.Float":     big.NewFloat(1),
}

type generator struct {
	*rand.Rand
	leaves  []any
	refused []string // the keys of the refusable values that it has used
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) newType(depth int) reflect.Type {
	switch g.IntN(3 + 6*min(depth, 1)) {
	case 0, 1:
		return reflect.TypeOf(pick(g, g.leaves...))
	case 2:
		return reflect.TypeFor[any]()
	case 3:
		return reflect.PointerTo(g.newType(depth - 1))
	case 4:
		return reflect.SliceOf(g.newType(depth - 1))
	case 5:
		return reflect.ArrayOf(g.IntN(3), g.newType(depth-1))
	case 6:
		key := pick[any](g, "", 0, true, level(0), [2]byte{}, netip.Addr{}, money{}, member{}, note{}, password(""), Base{})
		return reflect.MapOf(reflect.TypeOf(key), g.newType(depth-1))
	}
	fields := make([]reflect.StructField, 1+g.IntN(3))
	for i := range fields {
		tag := pick(g, "", "", `json:",omitempty"`, `json:",omitzero"`, fmt.Sprintf(`cbor:"%d,keyasint"`, i), fmt.Sprintf(`json:"f%d,string"`, i))
		fields[i] = reflect.StructField{Name: fmt.Sprint("F", i), Type: g.newType(depth - 1), Tag: reflect.StructTag(tag)}
	}
	return reflect.StructOf(fields)
}

func (g *generator) newValue(t reflect.Type) reflect.Value {
	v := reflect.New(t).Elem()
	ofType := slices.DeleteFunc(slices.Clone(g.leaves), func(leaf any) bool { return !reflect.TypeOf(leaf).AssignableTo(t) })
	switch kind := t.Kind(); {
	case g.IntN(5) == 0:
	case kind == reflect.Interface && g.IntN(10) == 0:
		name := pick(g, "codec.session", "field memo", "field hook", "errorString", "complex128", "big.Float")
		g.refused = append(g.refused, name)
		v.Set(reflect.ValueOf(refusable[name]))
	case len(ofType) > 0:
		v.Set(reflect.ValueOf(pick(g, ofType...)))
	case kind == reflect.Pointer:
		v.Set(g.newValue(t.Elem()).Addr())
	case kind == reflect.Slice || kind == reflect.Array:
		if n := g.IntN(3); kind == reflect.Slice {
			v.Set(reflect.MakeSlice(t, n, n))
		}
		for i := range v.Len() {
			v.Index(i).Set(g.newValue(t.Elem()))
		}
	case kind == reflect.Map:
		v.Set(reflect.MakeMap(t))
		for range g.IntN(3) {
			if key := g.newValue(t.Key()); !v.MapIndex(key).IsValid() {
				v.SetMapIndex(key, g.newValue(t.Elem()))
			}
		}
	case kind == reflect.Struct && t.Name() == "":
		for i := range t.NumField() {
			v.Field(i).Set(g.newValue(t.Field(i).Type))
		}
	}
	return v
}

// dump prints all that a program can tell of a value. It shares no code with same, which it checks.
func dump(v reflect.Value) string {
	if !v.CanAddr() {
		held := reflect.New(v.Type()).Elem()
		held.Set(v)
		v = held
	}
	v = reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem()
	switch x := v.Addr().Interface().(type) {
	case *time.Time:
		return x.String() + " " + x.AddDate(0, 6, 0).String()
	case *time.Location:
		return x.String()
	case *day:
		return time.Time(*x).String()
	case *big.Int, *big.Rat, *regexp.Regexp:
		return fmt.Sprint(x)
	}
	var parts []string
	switch kind := v.Kind(); {
	case canBeNil(kind) && v.IsNil():
		return "nil"
	case kind == reflect.Pointer || kind == reflect.Interface:
		return fmt.Sprintf("%v(%s)", v.Elem().Type(), dump(v.Elem()))
	case kind == reflect.Slice || kind == reflect.Array:
		for i := range v.Len() {
			parts = append(parts, dump(v.Index(i)))
		}
	case kind == reflect.Map:
		for key, elem := range v.Seq2() {
			parts = append(parts, dump(key)+":"+dump(elem))
		}
		slices.Sort(parts)
	case kind == reflect.Struct:
		for _, field := range v.Fields() {
			parts = append(parts, dump(field))
		}
	default:
		return fmt.Sprintf("%#v", v)
	}
	return "{" + strings.Join(parts, " ") + "}"
}

func TestRandomValuesComeBackWholeOrAreRefusedByName(t *testing.T) {
	all, outcomes := leaves(t), map[string]int{}
	for seed := range *seeds {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), leaves: all}
		typ := g.newType(3)
		f, err := newForms(typ)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for range 4 {
			g.refused = nil
			v := g.newValue(typ)
			outcome, err := check(f, v, g.refused)
			if err != nil {
				t.Fatalf("seed %d, %v\n%s\n%v", seed, typ, dump(v), err)
			}
			outcomes[outcome]++
		}
	}
	if len(outcomes) != 3 {
		t.Errorf("the outcomes were only %v", outcomes)
	}
}

// check stores v, which must be refused exactly if it holds any of the types in refused.
func check(f *forms, v reflect.Value, refused []string) (outcome string, err error) {
	want := dump(v)
	b, err := f.encode(v)
	if err != nil {
		named := slices.ContainsFunc(refused, func(name string) bool { return strings.Contains(err.Error(), name) })
		if named && strings.Contains(err.Error(), "give the cache a Codec") {
			err = nil
		}
		return "refused", err
	}
	back, stored := f.plan.zero(), string(b)
	if err := f.decode(b, back); err != nil {
		return "", err
	}
	if got := dump(back); got != want || dump(v) != want || string(b) != stored {
		return "", fmt.Errorf("came back as\n%s\nor was changed in place", got)
	}
	// The library must read the same value, or none.
	dec, err := decOptions(f.useText).DecMode()
	if err != nil {
		return "", err
	}
	back = f.plan.zero()
	if dec.Unmarshal(b, back.Addr().Interface()) != nil && strings.HasPrefix(string(b), exactPrefix) {
		return "exact", dec.Wellformed(b)
	}
	if got := dump(back); got != want {
		return "", fmt.Errorf("the library reads\n%s", got)
	}
	return "plain", nil
}

func exactSamples(t testing.TB) (c Codec[any], encoded [][]byte) {
	c, err := Default[any]()
	must.OK(t, err)
	for _, leaf := range leaves(t) {
		b, err := c.Encode([]any{1, leaf})
		must.OK(t, err)
		encoded = append(encoded, b)
	}
	return c, encoded
}

func TestAnExactEntryThatIsCutShortOrTooLongFailsToDecode(t *testing.T) {
	c, encoded := exactSamples(t)
	for _, b := range encoded {
		must.Is(t, must.Err(c.Decode(append(slices.Clone(b), 0))), errMalformed)
		for n := range b {
			if v, err := c.Decode(b[:n]); err == nil {
				t.Fatalf("%x gave %v", b[:n], v)
			}
		}
	}
}

func FuzzExactReader(f *testing.F) {
	c, encoded := exactSamples(f)
	for _, b := range encoded {
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		before := string(b)
		_, _ = c.Decode(b)
		must.Equal(t, string(b), before)
	})
}

func TestTheExactFormCanBeShownAsCBOR(t *testing.T) {
	c, err := Default[map[string]any]()
	must.OK(t, err)
	b, err := c.Encode(map[string]any{"n": 1})
	must.OK(t, err)
	shown, err := cbor.Diagnose(b)
	must.OK(t, err)
	must.Match(t, shown, `^0\(\[\d+, \{"n": \["int", 1\]\}\]\)$`)

	b, err = pinned(t, member{"ann", true}).encode()
	must.OK(t, err)
	shown, err = cbor.Diagnose(b)
	must.OK(t, err)
	must.Match(t, shown, `^0\(\[\d+, \{"Name": "ann", "banned": true\}\]\)$`)
}
