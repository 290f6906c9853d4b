package codec

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/prong/prong/internal/testutil/must"
)

// remembering has a field that its marshalers leave out.
type remembering[T any] struct {
	Name string
	memo T
}

func (r *remembering[T]) MarshalText() ([]byte, error) { return []byte(r.Name), nil }
func (r *remembering[T]) UnmarshalText(b []byte) error { r.Name = string(b); return nil }

// lazy has a lock, and fields that its marshalers leave out.
type lazy struct {
	sync.RWMutex
	text  string
	seen  map[int]bool
	reads atomic.Int64
}

func (l *lazy) MarshalBinary() ([]byte, error) { return []byte(l.text), nil }
func (l *lazy) UnmarshalBinary(b []byte) error { l.text = strings.TrimSpace(string(b)); return nil }

// session keeps a handle, and a flag that would be untrue without it.
type session struct {
	id     string
	file   *os.File
	isOpen bool
}

func (s *session) MarshalText() ([]byte, error) { return []byte(s.id), nil }
func (s *session) UnmarshalText(b []byte) error { s.id = string(b); return nil }

// route has a plain struct with an unexported field.
type route struct {
	Rule struct {
		Pattern  string
		compiled *regexp.Regexp
	}
}

func (r *route) MarshalBinary() ([]byte, error) { return json.Marshal(r) }
func (r *route) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, r) }

// chain marshals only its own link, and counts the calls.
type chain struct {
	Next *chain
	n    int
}

var chainCalls atomic.Int64

func (c *chain) MarshalJSON() ([]byte, error) { chainCalls.Add(1); return json.Marshal(c.n) }
func (c *chain) UnmarshalJSON(b []byte) error { return json.Unmarshal(b, &c.n) }

type family struct {
	Parent   *family `json:"-"`
	Children []*family
}

func (f *family) MarshalBinary() ([]byte, error) { return json.Marshal(f) }
func (f *family) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, f) }

func stored[V any](t *testing.T, v V) (back V, isPlain bool) {
	t.Helper()
	c, err := Default[V]()
	must.OK(t, err)
	b, err := c.Encode(v)
	must.OK(t, err)
	back, err = c.Decode(b)
	must.OK(t, err)
	return back, !strings.HasPrefix(string(b), exactPrefix)
}

func refused[V any](t *testing.T, v V, pattern string) {
	t.Helper()
	c, err := Default[V]()
	must.OK(t, err)
	must.Match(t, fmt.Sprint(must.Err(c.Encode(v))), pattern)
}

func TestDataThatAMarshalerLeavesOutIsStoredBesideIt(t *testing.T) {
	text, _ := stored(t, remembering[string]{"a", "A"})
	must.Equal(t, text, remembering[string]{"a", "A"})
	compiled, _ := stored(t, remembering[*regexp.Regexp]{"a", regexp.MustCompile("a+")})
	must.Equal(t, compiled.memo.String(), "a+")
	posix, _ := stored(t, regexp.MustCompilePOSIX("a|ab"))
	must.Equal(t, posix.FindString("ab"), "ab")
	refused(t, remembering[error]{"a", os.ErrClosed}, "codec.remembering")
}

func TestAHandleThatAMarshalerLeavesOutIsRefusedWhenItIsSet(t *testing.T) {
	refused(t, session{"a", os.Stdin, true}, `^type codec.session .* field file is set \(os.File: `)
	back, _ := stored(t, session{"a", nil, true})
	must.Equal(t, back, session{"a", nil, true})
}

func TestWhatAMarshalerLeavesOutOfAnInnerStructIsStored(t *testing.T) {
	var r route
	r.Rule.Pattern, r.Rule.compiled = "a", regexp.MustCompile("a+")
	r, _ = stored(t, r)
	must.Equal(t, r.Rule.compiled.String(), "a+")
}

func TestWhatAMarshalerLeavesOutOfATypeWithALockIsStored(t *testing.T) {
	l := &lazy{text: "a ", seen: map[int]bool{1: true}}
	l.reads.Add(2)
	back, _ := stored(t, l)
	must.Equal(t, fmt.Sprint(back.text, back.seen, back.reads.Load()), "a map[1:true] 2")
}

// pooled has a part that cannot be stored, and that its unmarshaler makes anew.
type pooled struct {
	text   string
	buffer unsafe.Pointer
}

func (p *pooled) MarshalText() ([]byte, error) { return []byte(p.text), nil }
func (p *pooled) Equal(other *pooled) bool     { return p.text == other.text }
func (p *pooled) UnmarshalText(b []byte) error {
	*p = pooled{string(b), unsafe.Pointer(new(int))}
	return nil
}

func TestATypesEqualMethodHasTheLastWordOnWhatItsUnmarshalerMakesAnew(t *testing.T) {
	back, _ := stored(t, []*pooled{{"a", unsafe.Pointer(new(int))}})
	must.Equal(t, back[0].text, "a")
	must.Equal(t, back[0].buffer != nil, true)
}

// cell is a node of a graph, and marshals none of its links.
type cell struct{ up, down, left, right *cell }

func (*cell) MarshalText() ([]byte, error) { return nil, nil }
func (*cell) UnmarshalText([]byte) error   { return nil }

func TestAGraphWithManyCyclesIsRefusedAtTheFirst(t *testing.T) {
	const side = 12
	var grid [side][side]cell
	for y := range side {
		for x := range side {
			grid[y][x] = cell{&grid[(y+side-1)%side][x], &grid[(y+1)%side][x], &grid[y][(x+side-1)%side], &grid[y][(x+1)%side]}
		}
	}
	refused(t, &grid[0][0], "field up is set .*cycle")
}

func TestAnEmbeddedLockIsNoPartOfAValue(t *testing.T) {
	l := &lazy{text: "a"}
	l.RLock()
	defer l.RUnlock()
	back, _ := stored(t, l)
	must.Equal(t, back.TryLock(), true)
}

func TestNestedMarshalersAreNotTriedAgainAtEachLevel(t *testing.T) {
	const depth = 16
	var c *chain
	for range depth {
		c = &chain{c, 1}
	}
	chainCalls.Store(0)
	back, _ := stored(t, c)
	must.Equal(t, back.Next.n, 1)
	if calls := chainCalls.Load(); calls > 4*depth {
		t.Errorf("%d calls for %d links", calls, depth)
	}
}

func TestADeepValueThatHidesNothingIsNotReadBackAtEachLevel(t *testing.T) {
	const depth = 300
	var c *chain
	for range depth {
		c = &chain{Next: c}
	}
	if allocs := testing.AllocsPerRun(1, func() { stored(t, c) }); allocs > 40*depth {
		t.Errorf("%v allocations for %d links", allocs, depth)
	}
}

func TestACycleThatAMarshalerLeavesOutIsRefused(t *testing.T) {
	root := &family{}
	root.Children = []*family{{Parent: root}, {Parent: root}}
	refused(t, root, `^type codec.family [^:]*: the value holds a cycle`)
}

func TestABareOffsetDoesNotBecomeTheLocalZone(t *testing.T) {
	local := time.Unix(1_700_000_000, 0)
	bare := local.In(time.FixedZone("", offsetOf(local)))
	must.Equal(t, sameTime(bare, local), false)
	back, _ := stored(t, bare)
	must.Equal(t, back.Location() == time.Local, false)
}
