package metrics

import (
	"slices"
	"sync/atomic"

	mmap "github.com/edsrzf/mmap-go"
)

// The stages of a series, in the word after its values. This is a stored format.
const (
	stageHeld     = 0
	stageReleased = 1
	stageTaken    = 2
)

// A Place is a series' record on a board.
//
// A series that the app has deleted must give up its room, while its counts stay in the totals
// and the master reads on without a lock. So the room changes hands in three steps:
//
//  1. The worker releases the series. It counts toward no limit from then on, but the record is
//     read as before, and the worker may hold it again.
//  2. [Ledger.Sweep] takes the record, adds it to the retired totals and makes it free. No status
//     is read meanwhile, so each count is seen once.
//  3. The worker finds the record free, and may write another series there.
//
// Holding again and taking are each one compare-and-swap of the stage, so only one succeeds.
// The worker may die at any step. A master that never sweeps leaves the room unused.
type Place struct {
	metric  *Metric
	id      recordID
	bounds  []float64
	span    span
	values  words
	stage   *atomic.Uint64
	holders int // guarded by the board's lock
}

// places are those of one board, whose lock guards them.
type places struct {
	byID     map[recordID]*Place
	held     int
	released map[*Place]struct{} // and not yet found free
	free     [][]span            // by their size, in units of recordAlign
}

func newPlaces() places {
	return places{byID: map[recordID]*Place{}, released: map[*Place]struct{}{}}
}

// Counter returns the series of a counter.
func (p *Place) Counter() *Counter { return overlay[Counter](p.values) }

// AddChange adds to a counter what one that is kept elsewhere has gained between two readings, fraction and all.
func (p *Place) AddChange(from, to float64) { overlay[amount](p.values).addChange(from, to) }

// Gauge returns the series of a gauge. It is hidden at first.
func (p *Place) Gauge() *Gauge { return overlay[Gauge](p.values) }

// HostGauge returns the series of a TypeHost.
func (p *Place) HostGauge() *HostGauge { return overlay[HostGauge](p.values) }

// Distribution returns the series of a histogram or a summary.
func (p *Place) Distribution() *Distribution {
	return &Distribution{p.bounds, overlay[amount](p.values), p.values[wordsIn[amount]():]}
}

// Hold finds or makes the place of a series, and keeps it until a matching [Board.Release].
// A histogram's bounds, which the place keeps, are usually the metric's.
func (m *Metric) Hold(labels []Label, bounds []float64) (*Place, error) {
	if err := checkBounds(bounds); err != nil {
		return nil, err
	}
	labels, err := canonicalLabels(labels, m.Type.seriesKind())
	if err != nil {
		return nil, err
	}
	id := seriesID{m.Type.seriesKind(), m.Name, joinLabels(labels)}.withBounds(bounds)
	b := m.board
	b.mu.Lock()
	defer b.mu.Unlock()
	p := b.places.byID[id]
	switch {
	case p != nil && p.holders > 0:
		p.holders++
		return p, nil
	case m.series >= maxSeriesPerMetric:
		return nil, errMetricFull
	case b.places.held >= maxSeries:
		return nil, errWorkerFull
	case p != nil && p.stage.CompareAndSwap(stageReleased, stageHeld):
		delete(b.places.released, p)
	default:
		if p = m.newPlace(id, bounds); p == nil {
			return nil, errNoRoom
		}
		b.places.byID[id] = p
	}
	p.holders = 1
	m.series++
	b.places.held++
	return p, nil
}

// newPlace returns nil if there is no room.
func (m *Metric) newPlace(id recordID, bounds []float64) *Place {
	count := id.seriesWords()
	s := m.board.findRoom(recordWords(id, count+1))
	if s == nil {
		return nil
	}
	var first []uint64
	if id.kind == kindGaugeSeries {
		first = []uint64{0, 1} // hidden
	}
	w := s.write(id, first)
	return &Place{metric: m, id: id, bounds: bounds, span: s, values: w[:count], stage: &w[count]}
}

// findRoom returns the smallest free record of at least that size, or a new one, or nil.
func (b *Board) findRoom(size uint64) span {
	free := b.places.free
	for i := int(size / recordAlign); i < len(free); i++ {
		if last := len(free[i]) - 1; last >= 0 {
			s := free[i][last]
			free[i] = free[i][:last]
			return s
		}
	}
	if !b.hasRoomForApp(size) {
		return nil
	}
	return b.words.appendFree(size)
}

// ExpectReleases has the master sweep the board from now on. It belongs in setup.
func (b *Board) ExpectReleases() { b.words[wordReleases].Add(1) }

// Release undoes one Hold of each place, whose series the caller must not use again. It also
// takes back the room that the master has freed, so call it before each round of new series.
func (b *Board) Release(gone []*Place) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range gone {
		if p.holders--; p.holders > 0 {
			continue
		}
		if p.id.kind == kindGaugeSeries {
			p.Gauge().Hide()
		}
		p.stage.Store(stageReleased)
		p.metric.series--
		b.places.held--
		b.places.released[p] = struct{}{}
	}
	if len(gone) > 0 {
		b.words[wordReleases].Add(1)
		if b.sweep != nil {
			b.sweep()
		}
	}
	b.places.collect()
}

// collect finds the released places that the master has freed.
func (ps *places) collect() {
	for p := range ps.released {
		if p.span.kind() != kindFree {
			continue
		}
		delete(ps.released, p)
		if ps.byID[p.id] == p {
			delete(ps.byID, p.id)
		}
		size := len(p.span) / recordAlign
		if short := size + 1 - len(ps.free); short > 0 {
			ps.free = slices.Concat(ps.free, make([][]span, short))
		}
		ps.free[size] = append(ps.free[size], p.span)
	}
}

// Sweep moves the series that workers have released to the retired totals, and frees their
// records. It reports whether any worker may release more. It must not be called between
// [Ledger.Save] and the next master's taking over, which would lose those counts.
func (l *Ledger) Sweep() (again bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	turn := l.turn + 1
	for a := range l.open {
		a.sweep(turn)
		again = again || a.board.words[wordReleases].Load() != 0
	}
	if l.turn == turn {
		l.prune()
	}
	return again
}

func (a *Account) sweep(turn uint64) {
	board := a.board
	releases := board.words[wordReleases].Load()
	if releases == a.swept {
		return
	}
	if a.file != nil { // the lasting mapping is read-only
		var err error
		if board, err = mapBoard(a.file, mmap.RDWR); err != nil {
			return // the records are still read where they are, and the next sweep tries again
		}
		defer func() { _ = board.mem.Unmap() }() // fails only for memory that is not mapped
	}
	a.swept = releases
	board.words.spans(func(id recordID, whole span, values words) bool {
		if !id.isSeries() {
			return true
		}
		if stage := id.seriesWords(); stage < uint64(len(values)) && values[stage].CompareAndSwap(stageReleased, stageTaken) {
			a.ledger.retire(id, load(id, values), turn)
			whole.free()
		}
		return true
	})
}
