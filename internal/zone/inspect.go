package zone

import (
	"iter"
	"strings"
)

// Stats is a zone's figures.
type Stats struct {
	Free, Entries                                int64
	Evictions, Expirations, Recoveries, Refusals uint64
}

// Stats sums the figures of the shards, visiting one at a time.
func (z *Zone) Stats() (Stats, error) {
	var st Stats
	if err := z.collectLeftovers(); err != nil {
		return Stats{}, err
	}
	err := z.updateEach(func(s *shard) {
		st.Free += int64(s.hdr.free)
		st.Entries += int64(s.hdr.entries)
		st.Evictions += s.hdr.evictions
		st.Expirations += s.hdr.expirations
		st.Recoveries += s.hdr.recoveries
		st.Refusals += s.hdr.refusals.Load()
	})
	if err != nil {
		return Stats{}, err
	}
	return st, nil
}

// Names yields the names of the live entries of a space. It holds no lock while it yields.
func (z *Zone) Names(space Space) iter.Seq2[string, error] {
	const batch = 16 * bucketsPerGroup
	return func(yield func(string, error) bool) {
		var names []string
		for i := range z.shards {
			for s, first := &z.shards[i], uint32(0); first < z.geo.buckets; first += batch {
				names = names[:0]
				err := s.update(func() error {
					for off := range s.inBuckets(first, min(batch, z.geo.buckets-first)) {
						if s.entry(off).space == space && s.isLive(off) {
							names = append(names, strings.Clone(s.name(off)))
						}
					}
					return nil
				})
				if err != nil {
					yield("", err)
					return
				}
				for _, name := range names {
					if !yield(name, nil) {
						return
					}
				}
			}
		}
	}
}
