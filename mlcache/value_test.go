package mlcache_test

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"math"
	"math/big"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

// atEveryLevel asserts that L3, L1 and L2 all give want for a loader that returns loaded.
func atEveryLevel[V any](t *testing.T, loaded, want V, opts ...mlcache.Option) {
	t.Helper()
	h := newHost(t)
	a, b := open[V](h, "c", opts...), open[V](h, "c", opts...)
	for i, c := range []*mlcache.Cache[V]{a, a, b} {
		got, level, err := c.Get(t.Context(), "k", gives(loaded))
		if err != nil || level != []mlcache.Level{mlcache.L3, mlcache.L1, mlcache.L2}[i] || !reflect.DeepEqual(got, want) {
			t.Fatalf("at %v: %.200v, %v; want %.200v", level, got, err, want)
		}
	}
}

// code is stored through its text form.
type code struct{ text string }

func (c code) MarshalText() ([]byte, error)  { return []byte(c.text), nil }
func (c *code) UnmarshalText(b []byte) error { c.text = string(b); return nil }

// colour has a text form for output only.
type colour int

func (colour) MarshalText() ([]byte, error) { return []byte("red"), nil }

type tree struct {
	Name string
	Next *tree
}

func TestValuesComeBackWhole(t *testing.T) {
	type embedded struct{ Inner int }
	type record struct {
		embedded
		When     time.Time
		Never    time.Time
		Big      *big.Int
		Max      uint64
		Min      int64
		Text     string `json:"text,omitempty"`
		Name     string
		NAME     string
		Code     code
		Addr     netip.Addr
		Optional *float64
		ByID     map[int][]string
		Secret   string `json:"-" cbor:"secret"`
	}
	comesBackWhole(t, record{
		embedded: embedded{1}, When: time.Date(2026, 1, 2, 3, 4, 5, 123456789, time.UTC), Big: new(big.Int).Lsh(big.NewInt(1), 200),
		Max: math.MaxUint64, Min: math.MinInt64, Text: "\xff\xfe", Name: "a", NAME: "b", Code: code{"c"},
		Addr: netip.MustParseAddr("::1"), Optional: new(0.1), ByID: map[int][]string{1: {"x"}, 2: nil}, Secret: "s",
	})
	comesBackWhole(t, make([]bool, 140_000))
	atEveryLevel(t, []byte{0, 255}, []byte{0, 255})
	atEveryLevel(t, "\xff", "\xff")
	atEveryLevel(t, "", "")
	comesBackWhole(t, struct{ C colour }{2})
	comesBackWhole(t, struct {
		C colour
		K code
	}{2, code{"c"}})
	comesBackWhole(t, shouted("quiet"))
	comesBackWhole(t, struct{}{})
	atEveryLevel(t, (*record)(nil), nil)
	comesBackWhole(t, json.RawMessage(`{}`))
	comesBackWhole(t, map[string]any{"a": []any{"b", 1.5, nil, map[string]any{"c": true}}})
	deep := &tree{}
	for range 500 {
		deep = &tree{"n", deep}
	}
	comesBackWhole(t, deep)
}

func TestFieldsThatAreNotStoredAreEmptyAtEveryLevelAndTheSerializersToFill(t *testing.T) {
	type page struct {
		Source   string
		Skipped  string `cbor:"-"`
		compiled string `cbor:"-"`
	}
	atEveryLevel(t, page{"s", "x", "y"}, page{Source: "s"})
	atEveryLevel(t, page{"s", "x", "y"}, page{Source: "s", compiled: "S"}, mlcache.L1Serializer(func(p page) (page, error) {
		p.compiled += strings.ToUpper(p.Source)
		return p, nil
	}))
	atEveryLevel(t, []byte{1}, []byte{2}, mlcache.L1Serializer(func(b []byte) ([]byte, error) { b[0]++; return b, nil }))
}

func refused[V any](t *testing.T, phrase string) {
	t.Helper()
	if err := newFor[V](newHost(t)); err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got %v, want %q", err, phrase)
	}
}

func TestATypeThatWouldNotComeBackWholeIsRefused(t *testing.T) {
	type Left struct{ ID int }
	type Right struct{ ID int }
	refused[*os.File](t, "only its own package")
	refused[map[string][]*struct{ L *slog.Logger }](t, "field L")
	refused[struct{ F func() }](t, "is a func")
	refused[struct{ Err error }](t, "the interface error")
	refused[struct {
		Name string
		Hash string `json:"-"`
	}](t, `add cbor:"Hash"`)
	refused[struct {
		Left
		Right
	}](t, "like another field")
	refused[struct {
		time.Time
		Name string
	}](t, "embedded Time alone")

	refused[struct{ F *big.Float }](t, "precision")
	refused[writeOnly](t, "no UnmarshalCBOR")
}

type writeOnly struct{ n byte }

func (w writeOnly) MarshalCBOR() ([]byte, error) { return []byte{0xa0 + w.n}, nil }

// shouted has a text form for input only.
type shouted string

func (s *shouted) UnmarshalText(b []byte) error { *s = shouted(strings.ToUpper(string(b))); return nil }

func TestAValueThatWouldNotComeBackWholeIsRefused(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	for phrase, err := range map[string]error{
		"only its own package": open[[]any](h, "c").Set(ctx, "k", []any{errBackend}),
		"store it as UTC":      openFor[[]time.Time](t, h).Set(ctx, "k", []time.Time{time.Unix(0, 0).In(time.FixedZone("LMT", 30))}),
	} {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want %q", err, phrase)
		}
	}
}

func TestNoKeyOrValueKeepsTheCallersMemory(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	c := open[[]byte](h, "c")
	for _, store := range []func(key string, value []byte){
		func(key string, value []byte) { must.OK(t, c.Set(ctx, key, value)) },
		func(key string, value []byte) { _, _, _ = c.Get(ctx, key, gives(value)) },
		func(key string, value []byte) { must.OK(t, must.Err(c.Refresh(ctx, key, gives(value)))) },
	} {
		must.OK(t, c.Purge(ctx))
		key, value := []byte("key"), []byte("value")
		store(sys.String(key), value)
		copy(key, "xxx")
		copy(value, "xxxxx")
		got, level, err := c.Get(ctx, "key", nil)
		answer{string(got), level, err}.is(t, "value", mlcache.L1)
		must.Equal(t, cap(got), len(got)) // so that appending to it copies
	}
}

func jsonCodec[V any](name string) mlcache.Option {
	return mlcache.Codec(name, func(v V) ([]byte, error) { return json.Marshal(v) }, func(b []byte) (v V, err error) { return v, json.Unmarshal(b, &v) })
}

func levelOf[V any](c *mlcache.Cache[V], load mlcache.Loader[V]) mlcache.Level {
	_, level, _ := c.Get(context.Background(), "k", load)
	return level
}

func TestAnEntryOfAnotherShapeIsLoadedAgain(t *testing.T) {
	type before struct{ Name string }
	type renamedType struct{ Name string }
	type after struct{ Name, Mail string }
	h, ctx := newHost(t), t.Context()
	old, next := open[before](h, "c"), open[after](h, "c", mlcache.ResurrectTTL(time.Hour))
	must.OK(t, old.Set(ctx, "k", before{"a"}))
	must.Equal(t, levelOf(open[renamedType](h, "c"), nil), mlcache.L2)
	must.Equal(t, levelOf(open[struct{ Name int }](h, "c"), nil), mlcache.Miss)
	must.Equal(t, levelOf(open[string](h, "c"), nil), mlcache.Miss)
	must.Equal(t, levelOf(open[before](h, "c", jsonCodec[before]("json")), nil), mlcache.Miss)
	must.Is(t, must.Err(next.Peek("k")), mlcache.ErrNotFound)
	must.Equal(t, levelOf(next, gives(after{"a", "m"})), mlcache.L3)

	// Old and new workers still invalidate each other.
	must.OK(t, old.Delete(ctx, "k"))
	must.Equal(t, levelOf(next, nil), mlcache.Miss)
	must.Equal(t, levelOf(old, gives(before{"b"})), mlcache.L3)
	h.Advance(time.Minute)
	must.Equal(t, levelOf(next, func(context.Context, string) (after, error) { return after{}, errBackend }), mlcache.Miss)
}

func TestACodecsEntriesAreAbsentWhenTheyWillNotDecodeOrItsNameChanges(t *testing.T) {
	h := newHost(t)
	atEveryLevel(t, []int64{1}, []int64{1}, jsonCodec[[]int64]("json"))
	must.OK(t, h.worker(jsonCodec[string]("json")).Set(t.Context(), "k", "v"))
	encode := func(s string) ([]byte, error) { return []byte(s), nil }
	absent(t, h.worker(jsonCodec[string]("json 2")),
		h.worker(mlcache.Codec("json", encode, func([]byte) (string, error) { return "", errors.New("no") })),
		h.worker(mlcache.Codec("json", encode, func([]byte) (string, error) { panic("no") })))
	cached(h.worker(jsonCodec[string]("json"))).is(t, "v", mlcache.L2)
}
