package prommetrics

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/model"

	"github.com/prong/prong/internal/metrics"
)

// A series is the board's copy of one of the registry's.
type series struct {
	of     metrics.Type
	place  *metrics.Place
	last   progress
	seenIn uint64 // the last copy that had it
}

// A progress is how much of a counter, a histogram or a summary has been copied.
//
// A series has started again from zero if it has another time of creation, or a count that is
// lower than before. One that was only missing for a while has not: its collector may have failed.
type progress struct {
	created int64   // in nanoseconds; 0 if the collector does not say
	count   float64 // a counter's value, or the number of observations
	reading metrics.Reading
}

// advance takes a new count, and returns the progress from which it was reached.
func (p *progress) advance(created time.Time, count float64) (from progress) {
	if count >= p.count && created.UnixNano() == p.created {
		from = *p
	}
	*p = progress{created: created.UnixNano(), count: count}
	return from
}

func (s *series) update(sample *dto.Metric, in uint64) {
	s.seenIn = in
	switch s.of {
	case metrics.TypeCounter:
		s.updateCounter(sample.GetCounter())
	case metrics.TypeHistogram:
		s.updateDistribution(sample, sample.GetHistogram().GetCreatedTimestamp().AsTime())
	case metrics.TypeSummary:
		s.updateDistribution(sample, sample.GetSummary().GetCreatedTimestamp().AsTime())
	default:
		value := sample.GetGauge().GetValue()
		if untyped := sample.GetUntyped(); untyped != nil {
			value = untyped.GetValue()
		}
		s.place.Gauge().Set(value)
		s.place.Gauge().Show()
	}
}

func (s *series) updateCounter(counter *dto.Counter) {
	now := counter.GetValue()
	if now < 0 || math.IsNaN(now) || math.IsInf(now, 0) {
		return
	}
	from := s.last.advance(counter.GetCreatedTimestamp().AsTime(), now)
	s.place.AddChange(from.count, now)
}

// updateDistribution takes a summary for a histogram that has one bucket.
func (s *series) updateDistribution(sample *dto.Metric, created time.Time) {
	now, count := readingOf(sample)
	from := s.last.advance(created, float64(count))
	// A collector that reads its buckets one by one may show one of them too low.
	for i, before := range from.reading.Counts {
		now.Counts[i] = max(now.Counts[i], before)
	}
	s.place.Distribution().AddChange(from.reading, now)
	s.last.reading = now
}

// absentSeries has the progress of the series that left the registry most recently, at least
// rememberedSeries and at most twice as many. So one that comes back unchanged adds nothing.
type absentSeries struct{ newer, older map[seriesKey]progress }

const rememberedSeries = 10_000

func (a *absentSeries) remember(key seriesKey, p progress) {
	if p.count == 0 { // as is every gauge's
		return
	}
	if a.newer == nil || len(a.newer) >= rememberedSeries {
		a.newer, a.older = map[seriesKey]progress{}, a.newer
	}
	a.newer[key] = p
}

// recall returns a series' progress, which is zero if it is not known, and forgets it.
func (a *absentSeries) recall(key seriesKey) progress {
	p, ok := a.newer[key]
	if !ok {
		p = a.older[key]
	}
	delete(a.newer, key)
	delete(a.older, key)
	return p
}

// readingOf returns a histogram or a summary with counts that are not cumulative, and their total.
func readingOf(sample *dto.Metric) (_ metrics.Reading, count uint64) {
	if s := sample.GetSummary(); s != nil {
		return metrics.Reading{Counts: []uint64{s.GetSampleCount()}, Sum: s.GetSampleSum()}, s.GetSampleCount()
	}
	h := sample.GetHistogram()
	r := metrics.Reading{Sum: h.GetSampleSum()}
	reach := func(cumulative uint64) {
		r.Counts = append(r.Counts, max(cumulative, count)-count)
		count = max(cumulative, count)
	}
	for _, b := range h.GetBucket() {
		if isFinite(b) {
			reach(b.GetCumulativeCount())
		}
	}
	reach(h.GetSampleCount())
	return r, count
}

// isFinite is false for the last bucket, which client_golang lists only once it has an exemplar.
func isFinite(b *dto.Bucket) bool { return !math.IsInf(b.GetUpperBound(), 0) }

func boundsOf(h *dto.Histogram) (bounds []float64) {
	for _, b := range h.GetBucket() {
		if isFinite(b) {
			bounds = append(bounds, b.GetUpperBound())
		}
	}
	return bounds
}

func boundsKey(bounds []float64) string {
	var key []byte
	for _, bound := range bounds {
		key = binary.LittleEndian.AppendUint64(key, math.Float64bits(bound))
	}
	return string(key)
}

// labelsOf gives the names as promhttp does to a Prometheus that reads only ASCII ones.
func labelsOf(sample *dto.Metric) (labels []metrics.Label) {
	for _, l := range sample.GetLabel() {
		name := strings.ReplaceAll(model.EscapeName(l.GetName(), model.UnderscoreEscaping), ":", "_")
		labels = append(labels, metrics.Label{Name: name, Value: l.GetValue()})
	}
	return labels
}

// withWorker adds the label "worker". One of the app's own by that name is renamed as Prometheus
// renames a label that a target's would hide.
func withWorker(labels []metrics.Label, number int) []metrics.Label {
	const name = "worker"
	index := func(name string) int {
		return slices.IndexFunc(labels, func(l metrics.Label) bool { return l.Name == name })
	}
	if own := index(name); own >= 0 {
		free := name
		for index(free) >= 0 {
			free = "exported_" + free
		}
		labels[own].Name = free
	}
	return append(labels, metrics.Label{Name: name, Value: strconv.Itoa(number)})
}

// labelsKey separates with a byte that is in no label, since a registry holds them to UTF-8.
func labelsKey(sample *dto.Metric) string {
	var key []byte
	for _, l := range sample.GetLabel() {
		key = append(append(key, l.GetName()...), model.SeparatorByte)
		key = append(append(key, l.GetValue()...), model.SeparatorByte)
	}
	return string(key)
}
