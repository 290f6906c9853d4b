package metrics

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// metricStatus puts the app's metrics together. Live has the workers' boards. Of those that
// describe a metric, the first is the one that counts.
//
// Workers of two deploys may disagree about a metric. A histogram's series are all shown with
// the bounds of the description that counts. Series of another type are kept but not shown, so
// they come back with their totals after a roll-back.
func metricStatus(total sums, live []sums, retired map[string]Description) []MetricStatus {
	records := map[seriesID][]recordID{}
	for id := range total {
		if id.isSeries() {
			series, _ := id.series()
			records[series] = append(records[series], id)
		}
	}
	seriesOf := map[string][]seriesID{}
	for series := range records {
		seriesOf[series.metric] = append(seriesOf[series.metric], series)
	}

	var all []MetricStatus
	for _, d := range descriptionsThatCount(live, retired) {
		m := MetricStatus{Name: d.Name, Help: d.Help, Type: d.Type, Bounds: d.Bounds}
		if m.Type == TypeHighest {
			m.Type = TypeGauge
		}
		slices.SortFunc(seriesOf[d.Name], func(a, b seriesID) int { return cmp.Compare(a.labels, b.labels) })
		for _, series := range seriesOf[d.Name] {
			if s, ok := seriesStatus(d, series, records[series], total, live); ok {
				m.Series = append(m.Series, s)
			}
		}
		if len(m.Series) > 0 {
			all = append(all, m)
		}
	}
	slices.SortFunc(all, func(a, b MetricStatus) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

// descriptionsThatCount returns the first description of each metric. It leaves out one whose
// names are taken, such as a gauge x_count after a histogram x.
func descriptionsThatCount(live []sums, retired map[string]Description) []Description {
	var all []Description
	for _, board := range live {
		for _, id := range board.idsWhere(func(id recordID) bool { return id.kind == kindMetric }) {
			if d, ok := id.description(); ok {
				all = append(all, d)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(retired)) {
		all = append(all, retired[name])
	}
	var chosen []Description
	taken := map[string]bool{}
	for _, d := range all {
		if slices.ContainsFunc(d.sampleNames(), func(name string) bool { return taken[name] }) {
			continue
		}
		chosen = append(chosen, d)
		for _, name := range d.sampleNames() {
			taken[name] = true
		}
	}
	return chosen
}

func seriesStatus(d Description, series seriesID, ids []recordID, total sums, live []sums) (s SeriesStatus, ok bool) {
	s.Labels, ok = series.splitLabels()
	if !ok || series.kind != d.Type.seriesKind() {
		return s, false
	}
	switch id := series.withBounds(nil); series.kind {
	case kindCounterSeries:
		s.Value = Number(decode[amount](total[id]).value())
	case kindGaugeSeries:
		s.Value, ok = gaugeValue(id, d.Type, live)
	default:
		values := total.distribution(ids, d.Bounds)
		s.Value, s.Counts = Number(decode[amount](values).value()), values[wordsIn[amount]():]
	}
	return s, ok
}

// gaugeValue goes by the boards, since the sum of floats' bits in the totals means nothing.
func gaugeValue(id recordID, t Type, live []sums) (value Number, found bool) {
	for _, board := range live {
		if board[id] == nil {
			continue
		}
		g := decode[Gauge](board[id])
		switch own := Number(math.Float64frombits(g.bits.Load())); {
		case g.hidden.Load() != 0:
		case !found:
			value, found = own, true
		case t == TypeHighest:
			value = max(value, own)
		default:
			value += own
		}
	}
	return value, found
}

// distribution adds up the records of one histogram's series, as one record with those bounds.
func (s sums) distribution(ids []recordID, bounds []float64) []uint64 {
	total := make([]uint64, distributionWords(bounds))
	for _, id := range ids {
		_, joined := id.series()
		if own, ok := splitBounds(joined); ok {
			total = addValues(total, rebucket(s[id], own, bounds))
		}
	}
	return total
}
