package httpcache

import (
	"time"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
	"github.com/prong/prong/internal/zone"
)

// marks is the keys whose last answers could not be shared. A request for such a key waits for nobody.
// Its answer is still stored if it may be, so a mark that is wrong or lost costs only time. Once a mark is
// settled, requests save themselves the claim too, and an answer that looks storable only unsettles the mark.
//
// Marks lie beside the pages, in a space of their own, and are evicted like them. Other hosts are not told.
// A mark's key is a hash of 16 bytes. Its value is its audience and its count, in a byte each.
type marks struct {
	zone  *zone.Zone
	space zone.Space
}

type mark struct {
	audience audience
	count    byte // of such answers in a row, up to settledAt
	isRecent bool // it will last a while yet
}

// An audience says whose answers could not be shared. Each includes those before it.
type audience byte

const (
	nobody          audience = 0
	withCredentials audience = 'c'
	everyone        audience = 'e'

	markTTL   = time.Minute
	settledAt = 16
)

// audienceOf is what a request's unshared answer shows, and the least that frees the request from waiting.
func audienceOf(r request) audience {
	if httprules.HasCredentials(r) {
		return withCredentials
	}
	return everyone
}

func openMarks(z *zone.Zone, cache string) (marks, error) {
	space, err := z.Space(httppage.MarksSpace(cache))
	return marks{z, space}, err
}

func (m marks) key(name string) zone.Key {
	hash := xxh3.HashString128(name).Bytes()
	return m.zone.Key(m.space, string(hash[:]))
}

func (m marks) of(name string) mark {
	var info zone.Info
	k := m.key(name)
	value, err := m.zone.Get(make([]byte, 0, 8), &k, zone.NoWait, &info)
	if err != nil || len(value) != 2 {
		return mark{}
	}
	return mark{audience(value[0]), value[1], info.Deadline-m.zone.Now() > int64(markTTL/2)}
}

// add counts an answer that could not be shared.
func (m marks) add(name string, by audience) {
	now := m.of(name)
	if now.audience > by || now.audience == by && now.count == settledAt && now.isRecent {
		return
	}
	if now.audience < by {
		now.count = 0
	}
	m.put(name, by, min(now.count+1, settledAt))
}

// unsettle has the next request take a claim again.
func (m marks) unsettle(name string) { m.put(name, m.of(name).audience, 0) }

func (m marks) put(name string, by audience, count byte) {
	_ = m.zone.Put(m.key(name), &zone.Put{Value: []byte{byte(by), count}, Deadline: m.zone.Deadline(markTTL)}) // see the type's comment
}

// lift removes a mark that a shared answer has shown to be wrong.
func (m marks) lift(name string, by audience) {
	if m.of(name).audience >= by {
		_ = m.zone.Delete(m.key(name)) // see the type's comment
	}
}
