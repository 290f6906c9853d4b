// Package httppage is an HTTP answer as a response cache keeps it, and the form in which it is stored.
// The cache verbs read that too. Package httprules decides what may be done with a page.
//
// Integers are in little-endian order, and times in nanoseconds:
//
//	| format: 1 | public: 1 | status: 2 | version: 8 | family: 8 | variant: 16 |
//	| born, since 1970: 8 | lifetime: 8 | while revalidating: 8 | if error: 8 |
//	| count: 4 | the names in Vary | count: 4 | each field's name and value | body |
//
// Each name or value follows its length, which has 4 bytes.
package httppage

import (
	"encoding/binary"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/sys"
)

// Page is a whole answer. A decoded one is shared, and never written to.
type Page struct {
	Status int
	Header Header
	Body   []byte
	Terms

	Variant Variant
	// Family is not 0 if the page lies under its URL and varies. The keys of the URL's other pages have it in them.
	Family uint64
	// Version is the app's. Under another, the page counts as absent.
	Version uint64
	// Tags are those of a decoded page's entry, and no part of the stored form.
	Tags l2.Tags
}

// Terms say to whom and for how long an answer may be given.
type Terms struct {
	Born     time.Time // when its age was zero
	Lifetime time.Duration
	// For how long after its lifetime it may be served during a refresh, and during an outage. Each may be [Unsaid].
	WhileRevalidating, IfError time.Duration

	IsPublic bool     // requests with credentials may have it too
	Vary     []string // the request's headers that it depends on: canonical, sorted and distinct
}

// Unsaid is a time that an answer does not give.
const Unsaid time.Duration = -1

// Variant is a digest of what a request has in the headers that an answer varies on. So no cookie is stored.
type Variant [16]byte

// Age is the time since the answer was made, or was last found good.
func (t *Terms) Age() time.Duration { return max(time.Since(t.Born), 0) }

const (
	format   = 1
	headSize = 68
)

var shape = uint32(xxh3.HashString("response"))

// Size is the length of the stored form.
func (p *Page) Size() int {
	size := headSize + 4 + 4 + len(p.Body)
	for _, name := range p.Vary {
		size += 4 + len(name)
	}
	for _, f := range p.Header {
		size += 4 + len(f.Name) + 4 + len(f.Value)
	}
	return size
}

// Encode fills in the value and the shape of r, with memory of its own.
func (p *Page) Encode(r *l2.Record) {
	le := binary.LittleEndian
	b := append(make([]byte, 0, p.Size()), format, 0)
	if p.IsPublic {
		b[1] = 1
	}
	b = le.AppendUint64(le.AppendUint64(le.AppendUint16(b, uint16(p.Status)), p.Version), p.Family)
	b = le.AppendUint64(append(b, p.Variant[:]...), uint64(p.Born.UnixNano()))
	for _, d := range [...]time.Duration{p.Lifetime, p.WhileRevalidating, p.IfError} {
		b = le.AppendUint64(b, uint64(d))
	}
	b = le.AppendUint32(b, uint32(len(p.Vary)))
	for _, name := range p.Vary {
		b = appendText(b, name)
	}
	b = le.AppendUint32(b, uint32(len(p.Header)))
	for _, f := range p.Header {
		b = appendText(appendText(b, f.Name), f.Value)
	}
	r.Value, r.Shape = append(b, p.Body...), shape
	if p.Family != 0 {
		r.Shape = l2.IndexShape
	}
}

func appendText(b []byte, text string) []byte {
	return append(binary.LittleEndian.AppendUint32(b, uint32(len(text))), text...)
}

// Decode returns the page in r, if it holds one. The page points into r's value.
func Decode(r *l2.Record) (*Page, bool) {
	b, le := r.Value, binary.LittleEndian
	if r.NotFound || r.Shape != shape && r.Shape != l2.IndexShape || len(b) < headSize || b[0] != format {
		return nil, false
	}
	duration := func(at int) time.Duration { return time.Duration(le.Uint64(b[at:])) }
	p := &Page{
		Status: int(le.Uint16(b[2:])), Version: le.Uint64(b[4:]), Family: le.Uint64(b[12:]), Variant: Variant(b[20:36]),
		Terms: Terms{
			IsPublic: b[1] == 1, Born: time.Unix(0, int64(duration(36))),
			Lifetime: duration(44), WhileRevalidating: duration(52), IfError: duration(60),
		},
	}
	p.Tags = l2.TagsOf(r.TagStamp)
	in := reader{rest: b[headSize:]}
	p.Vary = make([]string, in.length())
	for i := range p.Vary {
		p.Vary[i] = in.text()
	}
	p.Header = make(Header, in.length())
	for i := range p.Header {
		p.Header[i] = Field{in.text(), in.text()}
	}
	p.Body = in.rest
	if in.isDamaged || b[1] > 1 || p.Status < 200 || p.Status > 599 { // net/http panics at some statuses
		return nil, false
	}
	return p, true
}

// reader gives zeros from the first length that the bytes do not bear out.
type reader struct {
	rest      []byte
	isDamaged bool
}

func (r *reader) length() int {
	if len(r.rest) < 4 || uint64(binary.LittleEndian.Uint32(r.rest)) > uint64(len(r.rest)-4) {
		r.rest, r.isDamaged = nil, true
		return 0
	}
	n := binary.LittleEndian.Uint32(r.rest)
	r.rest = r.rest[4:]
	return int(n)
}

func (r *reader) text() string {
	n := r.length()
	text := sys.String(r.rest[:n])
	r.rest = r.rest[n:]
	return text
}
