package l2

import (
	"cmp"
	"errors"
	"slices"

	"github.com/prong/prong/internal/zone"
)

// twins are a cache as the other generations have it, after a reload has given it another zone of
// values. Until the old workers have exited the cache lies in two zones, or in more after several reloads.
//
// Each process reads its own zone alone, so a hit costs what it always does. But whoever changes a key
// takes its guard in all the zones, and makes the change in all. That goes for a load's result too, or
// one generation could give an older value than the other has already given. So the zones that have a
// record for a key have the same one, and no generation is special: it does not matter which of them
// serves, or whether the reload succeeds.
//
//  1. Take the guards, in the order of the zones' IDs. No L1 has the key any more.
//  2. Overtake the twins' loads, and remove their records.
//  3. Change the key in the own zone.
//  4. Copy the record to the twins that have room.
//
// A writer that dies after any step leaves some zones without a record, and never two that disagree.
type twins struct {
	of     *others
	stores []*Store // by their zones' IDs
	// otherLocks share the zone of values, and have another lock zone. The terms keep them right, but a
	// load of theirs that a write has overtaken must give up its lock, or later callers would wait for it.
	otherLocks []*Store
}

// twinKey is a key in a twin, whose guard is held.
type twinKey struct {
	*Store
	key   zone.Key
	epoch uint32
}

// withTwins calls fn with the store's twins, and again for as long as it gives errMoreTwins.
func (s *Store) withTwins(fn func(*twins) error) error {
	for {
		known, done, err := s.generations.use(s.Now())
		if err != nil {
			return err
		}
		t, err := s.openTwins(known)
		if err == nil {
			err = fn(t)
		}
		done()
		if !errors.Is(err, errMoreTwins) {
			return err
		}
	}
}

var errMoreTwins = errors.New("another generation has come meanwhile")

func (s *Store) openTwins(known *others) (*twins, error) {
	if t := s.twins.Load(); t != nil && t.of == known {
		return t, nil
	}
	t, isWhole := &twins{of: known}, true
	for _, layout := range slices.Backward(known.layouts) { // of two in one zone, the newer is busier
		twin, err := s.generations.counterpart(s.cache, layout).Open()
		switch {
		case errors.Is(err, zone.ErrNoMemory), errors.Is(err, zone.ErrInvalid):
			isWhole = false // nobody has been able to open the cache there so far: look again next time
		case err != nil:
			return nil, err
		case twin.values.ID() == s.values.ID():
			if twin.locks.ID() != s.locks.ID() {
				t.otherLocks = append(t.otherLocks, twin)
			}
		case !slices.ContainsFunc(t.stores, func(o *Store) bool { return byZone(o, twin) == 0 }):
			t.stores = append(t.stores, twin)
		}
	}
	slices.SortFunc(t.stores, byZone)
	if isWhole {
		s.twins.Store(t)
	}
	return t, nil
}

func byZone(a, b *Store) int { return cmp.Compare(a.values.ID(), b.values.ID()) }

// guarded is a key in all of a cache's twins, while their guards are held. It is nil if there are none.
type guarded struct {
	keys       []twinKey
	otherLocks []*Store
}

// change is zone.Change that holds the key's guard in every twin too.
func (s *Store) change(k zone.Key, fn func(before zone.Stamp, twins *guarded) error) (stamp zone.Stamp, err error) {
	if s.generations.isAlone() {
		stamp, err = s.values.Change(k, func(before zone.Stamp) error {
			// Asked under the guard, which a generation that comes later needs for its first record of the key.
			if !s.generations.isAlone() {
				return errMoreTwins
			}
			return fn(before, nil)
		})
		if err != errMoreTwins { //nolint:errorlint // never wrapped
			return stamp, err
		}
	}
	err = s.withTwins(func(t *twins) error {
		held, lower := &guarded{otherLocks: t.otherLocks}, 0
		for _, twin := range t.stores {
			key, err := twin.Key(k.Name)
			if err != nil {
				continue // too long for that zone
			}
			held.keys = append(held.keys, twinKey{Store: twin, key: key})
			if byZone(twin, s) < 0 {
				lower++
			}
		}
		return underGuards(held.keys[:lower], func() (err error) {
			stamp, err = s.values.Change(k, func(before zone.Stamp) error {
				return underGuards(held.keys[lower:], func() error {
					if !s.generations.isComplete(t.of) {
						return errMoreTwins
					}
					return fn(before, held)
				})
			})
			return err
		})
	})
	return stamp, err
}

// underGuards takes the keys' guards in turn, records their epochs, and calls fn.
func underGuards(keys []twinKey, fn func() error) error {
	if len(keys) == 0 {
		return fn()
	}
	_, err := keys[0].values.Change(keys[0].key, func(before zone.Stamp) error {
		keys[0].epoch = before.Epoch
		return underGuards(keys[1:], fn)
	})
	return err
}

// each overtakes the twins' loads of k, which has that epoch in the own zone, and calls fn for each twin.
func (g *guarded) each(k zone.Key, epoch uint32, fn func(twinKey) error) error {
	if g == nil {
		return nil
	}
	for _, s := range g.otherLocks {
		if err := s.breakLock(k, epoch); err != nil {
			return err
		}
	}
	for _, t := range g.keys {
		if err := t.breakLock(t.key, t.epoch); err != nil {
			return err
		}
		if err := fn(t); err != nil {
			return err
		}
	}
	return nil
}

// replaceWithTwins is replace in the own zone and in the twins.
func (s *Store) replaceWithTwins(k zone.Key, r *Record, epoch uint32, twins *guarded) error {
	if twins == nil {
		return s.replace(k, r, epoch)
	}
	if err := twins.each(k, epoch, func(t twinKey) error { return t.replace(t.key, nil, t.epoch) }); err != nil {
		return err
	}
	if err := s.replace(k, r, epoch); err != nil || r == nil {
		return err
	}
	for _, t := range twins.keys {
		if r.NotFound && s.misses != nil && t.misses != nil && s.misses.ID() == t.misses.ID() {
			continue // the copy would take the original's place
		}
		// The copy is dated by the twin's clock and epoch before the original is checked: see voidWithTwins.
		copied := *r
		copied.since = t.TagClock()
		if r.TagStamp.Valid() && s.values.Epoch(s.space) == epoch && t.CheckSize(r) == nil {
			_ = t.replace(t.key, &copied, t.epoch) // without a copy, the twin loads the key
		}
	}
	return nil
}

// voidWithTwins makes a purge or an invalidation by tag, which takes no guard, in the own zone and in
// the twins. It goes round twice. During the first round, a zone that it has yet to reach may still store
// an old load's result, and copy that to one which it has passed. The second round voids such copies.
func (s *Store) voidWithTwins(void func(*Store) error) error {
	if err := void(s); err != nil || s.generations.isAlone() {
		return err
	}
	return s.withTwins(func(t *twins) error {
		if len(t.stores) > 0 {
			for _, store := range slices.Concat(t.stores, []*Store{s}, t.stores) {
				if err := void(store); err != nil {
					return err
				}
			}
		}
		if !s.generations.isComplete(t.of) {
			return errMoreTwins
		}
		return nil
	})
}

// anyTwin reports whether is holds for one of the twins. In doubt, it does.
func (s *Store) anyTwin(is func(*Store) bool) (found bool) {
	if s.generations.isAlone() {
		return false
	}
	err := s.withTwins(func(t *twins) error {
		found = slices.ContainsFunc(t.stores, is)
		return nil
	})
	return found || err != nil
}
