package l2

import (
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
)

// A testGeneration has the cache "c" in a zone of its own.
type testGeneration struct {
	*Store
	layout Layout
}

func newZone(t *testing.T) *shm.Zone {
	z, err := shm.New("values", 1<<20)
	must.OK(t, err)
	t.Cleanup(func() { z.Close() })
	return z
}

func newGeneration(t *testing.T, common *shm.Zone) testGeneration {
	z := newZone(t)
	layout := Layout{Zones: map[string]*zone.Zone{"values": zonetest.Core(z)}}
	_, err := Join(layout, zonetest.Core(common))
	must.OK(t, err)
	s, err := Cache{Name: "c", Values: zonetest.Core(z)}.Open()
	must.OK(t, err)
	return testGeneration{s, layout}
}

func (g testGeneration) meet(other testGeneration) {
	g.generations.Tell(2, []Layout{other.layout}, func() {})
}

func newTwins(t *testing.T) (a, b testGeneration) {
	a, b = newGeneration(t, nil), newGeneration(t, nil)
	a.meet(b)
	b.meet(a)
	return a, b
}

// get returns the value of "k". A load is tagged "t", and gives what origin returns.
func (g testGeneration) get(origin func() string) (string, error) {
	k, _ := g.Key("k")
	var seen Reading
	if err := g.Read(k, 0, &seen); err != nil || seen.Live {
		return string(seen.Value), err
	}
	claim := g.Unlocked(k, seen.Stamp, time.Minute)
	r := &Record{WriteID: NewWriteID(), Value: []byte(origin())}
	tags, _ := NewTags("t")
	err := g.Tag(r, tags, claim.TagClock)
	if err == nil {
		_, err = claim.Commit(r)
	}
	return string(r.Value), err
}

func TestAnOldLoadThatEndsDuringAnInvalidationIsInNoTwinAfterIt(t *testing.T) {
	for name, void := range map[string]func(*Store) error{
		"purge": (*Store).purge,
		"tag":   func(s *Store) error { return s.tags.Invalidate([]string{"t"}) },
	} {
		a, b := newTwins(t)
		var once sync.Once
		must.OK(t, a.voidWithTwins(func(s *Store) error {
			err := void(s)
			once.Do(func() { // only a's zone has been voided so far
				_, err = b.get(func() string { return "old" })
			})
			return err
		}))
		for _, g := range []testGeneration{a, b} {
			if _, err := g.Peek("k"); !errors.Is(err, shm.ErrNotFound) {
				t.Errorf("%s: got %v, want no entry", name, err)
			}
		}
	}
}

func TestAWriteWaitsToBeToldOfAnAnnouncedGeneration(t *testing.T) {
	common := newZone(t)
	a, b := newGeneration(t, common), newGeneration(t, nil)
	must.OK(t, AnnounceGeneration(zonetest.Core(common), 2))
	_, err := b.get(func() string { return "old" })
	must.OK(t, err)
	must.Equal(t, a.generations.isAlone(), false)
	deleted := make(chan error)
	go func() { deleted <- a.Delete("k") }()
	a.meet(b)
	must.OK(t, must.Receive(t, deleted))
	_, err = b.Peek("k")
	must.Equal(t, errors.Is(err, shm.ErrNotFound), true)
}

func TestNoTwinGivesAValueFromBeforeAWriteThatHasReturned(t *testing.T) {
	a, b := newTwins(t)
	var origin, written atomic.Int64
	var done atomic.Bool
	var wg sync.WaitGroup
	for _, g := range []testGeneration{a, b, a, b} {
		wg.Go(func() {
			for !done.Load() {
				least := written.Load()
				value, err := g.get(func() string { return strconv.FormatInt(origin.Load(), 10) })
				if got, _ := strconv.ParseInt(value, 10, 64); got < least || err != nil && !errors.Is(err, ErrOvertaken) {
					t.Errorf("got %d and %v after the write of %d", got, err, least)
					return
				}
			}
		})
	}
	for i := range 3000 {
		g, n := []testGeneration{a, b}[i%2], origin.Add(1)
		write := []func() error{g.Purge, func() error { return g.Delete("k") }, func() error { return g.Invalidate("t") }}[i%3]
		if err := write(); err != nil {
			t.Error(err)
		}
		written.Store(n)
	}
	done.Store(true)
	wg.Wait()
}
