package zone

import (
	"cmp"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/sys/failpoint"
	"github.com/prong/prong/internal/zone/statefile"
)

const (
	// maxRestorers bounds the goroutines of one Restore, each of which has up to 8 MiB of buffers.
	maxRestorers = 4

	// fullAfter is how many items in a row must find no room before the zone counts as full. Shards
	// fill unevenly, so the first refusal says little.
	fullAfter = 1000
)

// Restored says what became of a file's entries.
type Restored struct {
	Entries int64 // are in the zone, live or as stale values
	Expired int64 // and are of no use
	LeftOut int64 // for lack of room, or by the filter

	KeysLeftOut int64 // those of LeftOut that were the dictionary's

	Downtime time.Duration // that was counted against the TTLs; may be statefile.UnknownTime
}

// TakeSeed prepares z for a Restore of st. It has to come before any other use of z.
func (z *Zone) TakeSeed(st *statefile.Summary) {
	if st.ZoneSize == z.size {
		z.seed, z.hdr.seed, z.hdr.idMask = st.Seed, st.Seed, st.Seed^z.id
		z.hdr.sum = identitySum(z.mem)
	}
}

// ErrDictionaryTooLarge means that a Restore would have left out keys that both zones were to keep.
var ErrDictionaryTooLarge = errors.New("the dictionary that was saved does not fit")

// Restore stores the file's entries in z, which is new and which nobody else uses yet. It takes the
// most used first and evicts nothing, so a zone that is too small gets those. Their deadlines come
// closer by the time since st.Saved. After an error, z has none of the file's entries.
//
// The named spaces that wantsExpired picks get back all their expired entries, and the others those
// that were stored with Keep.
func (z *Zone) Restore(st *statefile.File, filter Filter, wantsExpired func(space string) bool) (Restored, error) {
	now := z.moment()
	return z.restoreAt(now.Monotonic, now.Since(st.Saved), st, filter, wantsExpired)
}

// restoreAt is Restore for a downtime that ended when the zone's clock showed now.
func (z *Zone) restoreAt(now int64, downtime time.Duration, st *statefile.File, filter Filter, wantsExpired func(space string) bool) (Restored, error) {
	targets, err := z.targetsOf(st, filter, wantsExpired)
	if err != nil {
		return Restored{}, err
	}
	lanes, restorers := new(sync.RWMutex), make([]*restorer, min(runtime.GOMAXPROCS(0), maxRestorers))
	for i := range restorers {
		restorers[i] = &restorer{z: z, inOldPlaces: z.seed == st.Seed, targets: targets, now: now, downtime: int64(downtime), lanes: lanes}
	}
	z.populate(st.Size(), len(restorers))
	for _, pass := range z.passesOver(st) {
		for _, rs := range restorers {
			rs.pass = pass
		}
		for i := range statefile.Rank(statefile.Ranks) {
			if err := loadRank(st, statefile.Ranks-1-i, restorers); err != nil {
				if errors.Is(err, ErrDictionaryTooLarge) { // damage can make any item look too large
					err = cmp.Or(st.Check(), err)
				}
				return Restored{}, errors.Join(err, z.FlushAll())
			}
		}
	}
	total := Restored{Downtime: downtime}
	for _, rs := range restorers {
		total.Entries += rs.count.Entries
		total.Expired += rs.count.Expired
		total.LeftOut += rs.count.LeftOut
		total.KeysLeftOut += rs.count.KeysLeftOut
	}
	return total, nil
}

// A pass says which items are restored in one reading of the file.
type pass struct{ dictionary, caches bool }

// passesOver lets a kept dictionary take its room first where the ranks do not: the file of a
// zone that evicted, like any of version 1, has the keys among the caches' entries.
func (z *Zone) passesOver(st *statefile.File) []pass {
	if evicted := st.ZoneSize == 0; evicted && !z.Evicts() && len(st.Spaces) > 0 {
		return []pass{{dictionary: true}, {caches: true}}
	}
	return []pass{{dictionary: true, caches: true}}
}

// populate takes the memory for that many bytes of entries, from the start of each heap. That is
// cheaper than a fault for each page.
func (z *Zone) populate(bytes int64, goroutines int) {
	end := z.geo.heapAt + uint32(min(bytes/int64(z.geo.shards), int64(z.geo.heapSize())))
	var wg sync.WaitGroup
	for first := range goroutines {
		wg.Go(func() {
			for i := first; i < len(z.shards); i += goroutines {
				sys.Populate(z.shards[i].mem[z.geo.heapAt:end])
			}
		})
	}
	wg.Wait()
}

// target is where the entries of one of the file's spaces go.
type target struct {
	space Space
	edit  Edit // nil: nowhere

	wantsExpired bool
}

// targetsOf makes the file's spaces in z, and returns them by their numbers in the file.
func (z *Zone) targetsOf(st *statefile.File, filter Filter, wantsExpired func(space string) bool) ([]target, error) {
	targets := []target{statefile.Dict: {space: Dict, edit: keepAll}, spaceRates: {space: spaceRates, edit: isRate}}
	for number, name := range st.Spaces {
		edit := filter(name)
		if edit == nil {
			continue
		}
		space, err := z.Space(name)
		if errors.Is(err, ErrNoMemory) || errors.Is(err, ErrInvalid) {
			continue // a smaller zone holds fewer caches, and shorter names
		}
		if err != nil {
			return nil, err
		}
		targets = append(targets, make([]target, max(int(number)+1-len(targets), 0))...)
		targets[number] = target{space, edit, wantsExpired(name)}
	}
	return targets, nil
}

// loadRank shares out the sections of one rank among the restorers.
func loadRank(st *statefile.File, rank statefile.Rank, restorers []*restorer) error {
	sections, errs := make(chan statefile.Section), make([]error, len(restorers))
	var wg sync.WaitGroup
	for i, rs := range restorers {
		rs.rank = rank
		wg.Go(func() {
			for s := range sections {
				if errs[i] == nil {
					errs[i] = rs.in.EachItem(st, s, rs.loadItem)
					failpoint.Hit("state: section loaded")
				}
			}
			if errs[i] == nil {
				errs[i] = rs.flushAll()
			}
		})
	}
	err := st.EachSection(func(s statefile.Section) error {
		if s.Rank == rank {
			sections <- s
		}
		return nil
	})
	close(sections)
	wg.Wait()
	return cmp.Or(err, cmp.Or(errs...))
}
