package mlcache_test

import (
	"container/list"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"os"
	"reflect"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"text/template"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

type member struct {
	Name   string
	banned bool
}

// private has a value in an unexported field.
type private[T any] struct {
	Name  string
	inner T
}

func keptPrivately[T any](t *testing.T, value T) {
	t.Helper()
	comesBackWhole(t, private[T]{"n", value})
	comesBackWhole(t, private[T]{Name: "n"})
}

// privately returns what another worker reads of a value that was stored in an unexported field.
func privately[T any](t *testing.T, value T) T {
	t.Helper()
	return throughL2(t, private[T]{"n", value}).inner
}

func throughL2[V any](t *testing.T, value V) V {
	t.Helper()
	h := newHost(t)
	must.OK(t, openFor[V](t, h).Set(t.Context(), "k", value))
	got, level, err := openFor[V](t, h).Get(t.Context(), "k", nil)
	must.OK(t, err)
	must.Equal(t, level, mlcache.L2)
	return unboxed[V](got)
}

// unboxed takes what a cache from openFor gave, under either build tag.
func unboxed[V any](got any) V { return got.(V) }

func TestUnexportedFieldsComeBackWhereverTheStructIs(t *testing.T) {
	ann := member{"ann", true}
	comesBackWhole(t, ann)
	comesBackWhole(t, &ann)
	comesBackWhole(t, struct{ M [1]member }{[1]member{ann}})
	comesBackWhole(t, map[member][]*member{ann: {&ann, nil}, {Name: "ann"}: nil})
	comesBackWhole(t, map[string]any{"value": ann, "pointer": &ann, "slice": []member{ann}})
	comesBackWhole(t, struct{ cents int }{5})
}

func TestUnexportedFieldsOfEveryKindOfDataComeBack(t *testing.T) {
	type rank int
	type tagged struct {
		_      int
		hash   string `json:"-"`
		Secret string `json:"-"`
	}
	keptPrivately(t, &member{"ann", true})
	keptPrivately(t, map[rank][]member{1: {{"ann", true}}})
	keptPrivately(t, []string{})
	keptPrivately(t, tagged{hash: "h", Secret: "s"})
	keptPrivately[any](t, rank(2))
	keptPrivately[io.Reader](t, strings.NewReader("text"))
	keptPrivately(t, time.Unix(1e9, 5).UTC())
	keptPrivately(t, *big.NewInt(-5))
	keptPrivately(t, netip.MustParsePrefix("10.0.0.0/8"))
	keptPrivately(t, url.URL{Scheme: "https", User: url.UserPassword("ann", "p@ss"), Host: "h"})
	keptPrivately(t, url.UserPassword("ann", ""))
	must.Equal(t, math.Signbit(privately(t, math.Copysign(0, -1))), true)
	must.Equal(t, privately(t, new(big.Float).SetPrec(200).SetInt64(3)).Prec(), 200)

	paris, err := time.LoadLocation("Europe/Paris")
	must.OK(t, err)
	summer := time.Date(2026, 7, 1, 0, 0, 0, 0, paris)
	must.Equal(t, privately(t, summer).Location().String(), "Europe/Paris")
	must.Equal(t, summer.In(privately(t, paris)).String(), summer.String())
	must.Equal(t, privately(t, time.Local), time.Local)
	must.Equal(t, privately(t, time.UTC), time.UTC)
}

func TestEmbeddedUnexportedTypesAndFieldsComeBack(t *testing.T) {
	type (
		role   int
		left   struct{ id int }
		right  struct{ id int }
		Sealed struct{ text string }
		base   struct{ ID int }
	)
	type all struct {
		role
		left
		*right
		id   int
		Name string
	}
	comesBackWhole(t, all{1, left{2}, &right{3}, 4, "n"})
	comesBackWhole(t, struct{ *base }{&base{1}})
	comesBackWhole(t, struct {
		Sealed
		Name string
	}{Sealed{"t"}, "n"})
	comesBackWhole(t, struct {
		time.Time
		banned bool
	}{time.Unix(1e9, 0).UTC(), true})
}

func TestLocksComeBackUnlockedAndAtomicsWithTheirValues(t *testing.T) {
	type guarded struct {
		sync.RWMutex
		mu    sync.Mutex
		outer *sync.Mutex
		once  sync.Once
		Hits  atomic.Int64
		ready atomic.Bool
		held  atomic.Value
		owner atomic.Pointer[member]
	}
	g := &guarded{outer: new(sync.Mutex)}
	g.once.Do(func() {})
	g.Hits.Store(7)
	g.ready.Store(true)
	g.held.Store(8)
	g.owner.Store(&member{"ann", true})
	for _, lock := range []sync.Locker{g, &g.mu, g.outer} {
		lock.Lock()
		defer lock.Unlock()
	}
	back, runsAgain := throughL2(t, g), false
	back.once.Do(func() { runsAgain = true })
	must.Equal(t, back.TryLock() && back.mu.TryLock() && back.outer.TryLock() && runsAgain, true)
	must.Equal(t, fmt.Sprint(back.Hits.Load(), back.ready.Load(), back.held.Load(), back.owner.Load()), "7 true 8 &{ann true}")
}

// account has methods for an API, which know nothing of its unexported field.
type account struct {
	ID     int
	banned bool
}

func (a account) MarshalJSON() ([]byte, error)  { return json.Marshal(a.ID) }
func (a *account) UnmarshalJSON(b []byte) error { return json.Unmarshal(b, &a.ID) }
func (a account) Equal(b account) bool          { return a.ID == b.ID }

// visit has a lock, and marshalers that leave fields out.
type visit struct {
	mu   sync.Mutex
	id   string
	user *member
	hook func()
}

func (v *visit) MarshalText() ([]byte, error) { return []byte(v.id), nil }
func (v *visit) UnmarshalText(b []byte) error { v.id = string(b); return nil }
func (v *visit) Equal(other *visit) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.id == other.id
}

func TestUnexportedFieldsThatAMarshalerLeavesOutComeBack(t *testing.T) {
	comesBackWhole(t, account{1, true})
	comesBackWhole(t, article{"s", "x"})
	comesBackWhole(t, []shownPrice{{"EUR", 1}})
	comesBackWhole(t, &visit{id: "v", user: &member{"ann", true}})
	isRefused(t, &visit{id: "v", hook: func() {}}, "mlcache_test.visit", "unexported field hook ")
}

// isRefused asserts that neither Set nor a load stores the value, and that the old one stays.
func isRefused[V any](t *testing.T, value V, phrases ...string) {
	t.Helper()
	c, ctx := openFor[V](t, newHost(t)), t.Context()
	var zero V
	must.OK(t, c.Set(ctx, "k", zero))
	_, _, loadErr := c.Get(ctx, "loaded", loaderFor(value))
	for _, err := range []error{c.Set(ctx, "k", value), loadErr} {
		if err == nil {
			t.Errorf("%T was stored", value)
			return
		}
		must.Say(t, err.Error(), append(phrases, "cannot be stored", `cbor:"-"`)...)
		must.Equal(t, len(err.Error()) < 600, true)
	}
	old, _, err := c.Get(ctx, "k", nil)
	must.OK(t, err)
	must.Equal(t, reflect.DeepEqual(old, zero), true)
	must.Is(t, must.Err(c.Peek("loaded")), mlcache.ErrNotFound)
}

func refusedPrivately[T any](t *testing.T, value T, phrases ...string) {
	t.Helper()
	comesBackWhole(t, private[T]{Name: "n"})
	isRefused(t, private[T]{"n", value}, append(phrases, "mlcache_test.private[", "unexported field inner")...)
}

func TestAnUnexportedFieldThatCannotBeStoredIsRefusedByNameWhenItIsSet(t *testing.T) {
	type hooks struct{ OnSave []func() }
	table := new(sync.Map)
	table.Store(1, 2)
	refusedPrivately(t, func() {}, "func")
	refusedPrivately(t, make(chan int), "chan")
	refusedPrivately(t, 1i, "complex128")
	refusedPrivately(t, hooks{[]func(){func() {}}}, "inner.OnSave")
	refusedPrivately(t, io.EOF, "errors.Is")
	refusedPrivately[any](t, io.EOF, "errorString")
	refusedPrivately[any](t, fmt.Errorf("%w", errors.ErrUnsupported), "wrapError")
	refusedPrivately(t, os.Stdin, "os.File")
	refusedPrivately[io.Writer](t, os.Stdout, "os.File")
	refusedPrivately(t, context.WithoutCancel(t.Context()), "context.")
	refusedPrivately(t, reflect.TypeFor[[]int](), "reflect.")
	refusedPrivately(t, slog.StringValue("text"), "slog.Value")
	refusedPrivately(t, table, "sync.Map")
	isRefused(t, []any{private[func()]{"n", func() {}}}, "unexported field inner")
}

func TestACycleThroughUnexportedFieldsIsRefusedByName(t *testing.T) {
	type node struct {
		Children []*node
		parent   *node
		named    map[string]node
	}
	root := &node{}
	root.Children = []*node{{parent: root}, {parent: root}}
	isRefused(t, root, "unexported field parent", "cycle")

	named := map[string]node{}
	named["self"] = node{named: named}
	isRefused(t, named, "unexported field named", "cycle")

	ring, queue := &tree{}, list.New()
	ring.Next = ring
	queue.PushBack(1)
	refusedPrivately(t, ring, "cycle")
	refusedPrivately(t, queue, "cycle")

	shared := &node{}
	comesBackWhole(t, []node{{parent: shared}, {parent: shared}})
}

func TestAChangedUnexportedFieldChangesTheShape(t *testing.T) {
	type renamedType member
	h := newHost(t)
	must.OK(t, openFor[member](t, h).Set(t.Context(), "k", member{Name: "ann"}))
	must.Equal(t, levelOf(openFor[renamedType](t, h), nil), mlcache.L2)
	must.Equal(t, levelOf(openFor[struct{ Name string }](t, h), nil), mlcache.Miss)
	must.Equal(t, levelOf(openFor[private[bool]](t, h), nil), mlcache.Miss)

	must.OK(t, openFor[private[[]member]](t, h).Set(t.Context(), "k", private[[]member]{}))
	must.Equal(t, levelOf(openFor[private[[]private[bool]]](t, h), nil), mlcache.Miss)
}

func TestASerializerMayFillAnUnexportedFieldThatHasNoTag(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	rules := open[private[*regexp.Regexp]](h, "rules", mlcache.L1Serializer(func(p private[*regexp.Regexp]) (_ private[*regexp.Regexp], err error) {
		p.inner, err = regexp.Compile(p.Name)
		return p, err
	}))
	rule, _, err := rules.Get(ctx, "k", gives(private[*regexp.Regexp]{Name: "a+"}))
	must.OK(t, err)
	rule.Name = "b+"
	must.OK(t, rules.Set(ctx, "k", rule))
	rule, _, err = rules.Get(ctx, "k", nil)
	must.OK(t, err)
	must.Equal(t, rule.inner.String(), "b+")

	pages := open[private[*template.Template]](h, "pages", mlcache.L1Serializer(func(p private[*template.Template]) (_ private[*template.Template], err error) {
		p.inner, err = template.New("page").Parse(p.Name)
		return p, err
	}))
	page, _, err := pages.Get(ctx, "k", gives(private[*template.Template]{Name: "text"}))
	must.OK(t, err)
	must.Equal(t, page.inner.Name(), "page")
	if err = pages.Set(ctx, "k", page); err == nil {
		t.Fatal("a template was stored")
	}
	must.Say(t, err.Error(), "unexported field inner ", "L1Serializer", `cbor:"-"`)
}

func TestTheBoundOnL1CountsUnexportedFields(t *testing.T) {
	const bound = 2 * mib
	fillsTo(t, bound, 100, private[*[]int64]{"n", new(make([]int64, 10_000))}, mlcache.LRUBytes(bound))
	fillsTo(t, bound, 100, private[[]struct{ Numbers []int64 }]{"n", []struct{ Numbers []int64 }{{make([]int64, 10_000)}}}, mlcache.LRUBytes(bound))
}
