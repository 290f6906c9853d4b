package httpcache

import (
	"time"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/zone"
)

// marks is the keys whose last answer could not be shared. A request for such a key waits for nobody.
// Its answer is still stored if it may be, so a mark that is wrong or lost costs only time.
//
// They lie beside the pages, in a space of their own, and are evicted like them. Other hosts are not told.
// A mark's key is a hash of 16 bytes, and its value is one byte.
type marks struct {
	zone  *zone.Zone
	space zone.Space
}

// A mark says whose answers could not be shared. Each includes those before it.
type mark byte

const (
	unmarked        mark = 0
	withCredentials mark = 'c'
	everyone        mark = 'e'

	markTTL = time.Minute
)

func openMarks(z *zone.Zone, cache string) (marks, error) {
	space, err := z.Space(cache + "\x00marks")
	return marks{z, space}, err
}

func (m marks) key(name string) zone.Key {
	hash := xxh3.HashString128(name).Bytes()
	return m.zone.Key(m.space, string(hash[:]))
}

// of returns a key's mark, and whether that will last a while yet.
func (m marks) of(name string) (_ mark, isRecent bool) {
	var info zone.Info
	k := m.key(name)
	value, err := m.zone.Get(make([]byte, 0, 8), &k, zone.NoWait, &info)
	if err != nil || len(value) != 1 {
		return unmarked, false
	}
	return mark(value[0]), info.Deadline-m.zone.Now() > int64(markTTL/2)
}

func (m marks) set(name string, to mark) {
	if now, isRecent := m.of(name); now < to || now == to && !isRecent {
		_ = m.zone.Put(m.key(name), &zone.Put{Value: []byte{byte(to)}, Deadline: m.zone.Deadline(markTTL)}) // see the type's comment
	}
}

// lift removes a mark that an answer has shown to be wrong for those whom disproved covers.
func (m marks) lift(name string, disproved mark) {
	if now, _ := m.of(name); now >= disproved {
		_ = m.zone.Delete(m.key(name)) // see the type's comment
	}
}
