// Package page is the stock binary's cached value, and the forms in which it is stored. The cache verbs
// read it too, to show the body alone.
//
// What an origin gave is stored in a shape of its own, with integers in little-endian order:
//
//	| format: 1 | origin: 8 | checked by: 8 | born, in Unix milliseconds: 8 |
//	| length of Control: 4 | length of Header: 4 | Control | Header | Body |
//
// A not-found has no value, so that it can lie in the miss zone. What must be known of it is in a tag.
//
// A body alone is stored as a cache of []byte would store it. With the trait Raw it is [Bare]. Without,
// a client has [Put] it, and it is in this shape so that draining workers which know no other read it too.
package page

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/l2"
)

// Page is an answer for one key. Its slices are shared, and never written to.
type Page struct {
	Source   Source
	NotFound bool
	Body     []byte

	Origin    uint64    // tells the origin that gave it from any other
	CheckedBy uint64    // of a file: the workers that found it fit to serve
	Born      time.Time // when its age was zero
	Control   string    // its Cache-Control
	Header    []byte    // the headers with which to revalidate it, if it can be, and any CDN-Cache-Control, as in HTTP
}

// Source is where a page came from.
type Source uint8

// The sources.
const (
	Loaded Source = iota // from an origin
	Put                  // from a client; it has only a Body
	Bare                 // from a version that stored only the Body or the NotFound, whoever gave it
)

const (
	format   = 1
	headSize = 33
)

var loadedShape, bytesShape = uint32(xxh3.HashString("page")), uint32(xxh3.HashString("bytes"))

// Encode fills in the value of r, with memory of its own. A not-found also needs its [Page.Tag].
func (p *Page) Encode(r *l2.Record) {
	switch {
	case p.NotFound:
		r.NotFound = true
	case p.Source == Put:
		r.Shape, r.Value = bytesShape, bytes.Clone(p.Body)
	default:
		b := append(make([]byte, 0, headSize+len(p.Control)+len(p.Header)+len(p.Body)), format)
		b = binary.LittleEndian.AppendUint64(b, p.Origin)
		b = binary.LittleEndian.AppendUint64(b, p.CheckedBy)
		b = binary.LittleEndian.AppendUint64(b, uint64(p.Born.UnixMilli()))
		b = binary.LittleEndian.AppendUint32(b, uint32(len(p.Control)))
		b = binary.LittleEndian.AppendUint32(b, uint32(len(p.Header)))
		r.Shape, r.Value = loadedShape, append(append(append(b, p.Control...), p.Header...), p.Body...)
	}
}

// Decode returns the page in r, if it holds one. The page points into r's value.
func Decode(r *l2.Record) (Page, bool) {
	b := r.Value
	switch {
	case r.NotFound:
		return notFound(r.Tags.Names()), true
	case r.Shape == bytesShape && r.Raw:
		return Page{Source: Bare, Body: b}, true
	case r.Shape == bytesShape:
		return Page{Source: Put, Body: b}, true
	case r.Shape != loadedShape || len(b) < headSize || b[0] != format:
		return Page{}, false
	}
	header := headSize + uint64(binary.LittleEndian.Uint32(b[25:]))
	body := header + uint64(binary.LittleEndian.Uint32(b[29:]))
	if body > uint64(len(b)) {
		return Page{}, false
	}
	return Page{
		Origin:    binary.LittleEndian.Uint64(b[1:]),
		CheckedBy: binary.LittleEndian.Uint64(b[9:]),
		Born:      time.UnixMilli(int64(binary.LittleEndian.Uint64(b[17:]))),
		Control:   string(b[headSize:header]),
		Header:    b[header:body],
		Body:      b[body:],
	}, true
}

// These hold a space, which no tag from an origin's headers does.
const (
	tagPrefix    = "origin "
	strictSuffix = " strict"
)

// Tag returns the tag of a not-found, which names its origin. A strict one comes back with the Control
// "no-cache", and any other with none.
func (p *Page) Tag(isStrict bool) string {
	tag := fmt.Sprintf("%s%016x", tagPrefix, p.Origin)
	if isStrict {
		tag += strictSuffix
	}
	return tag
}

func notFound(tags []string) Page {
	for _, tag := range tags {
		if rest, ok := strings.CutPrefix(tag, tagPrefix); ok {
			p := Page{NotFound: true}
			digits, isStrict := strings.CutSuffix(rest, strictSuffix)
			p.Origin, _ = strconv.ParseUint(digits, 16, 64) // a damaged one is no origin's
			if isStrict {
				p.Control = "no-cache"
			}
			return p
		}
	}
	return Page{Source: Bare, NotFound: true}
}
