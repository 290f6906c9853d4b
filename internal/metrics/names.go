package metrics

import (
	"strconv"
	"strings"

	"github.com/prong/prong/internal/logs"
)

// All that a record of the app's metrics says about itself is in its name, as lines of text:
//
//	a metric   name, type, bounds, help
//	a series   the metric's name, labels, bounds
//
// Labels are name=value, sorted by name and joined by tabs; no value holds a control character.
// Bounds are joined by spaces. So records are added up only if their values mean the same, even
// by a master that knows nothing of these kinds. This is a stored format.
//
// The functions that read names trust nothing, since a broken worker may have written them.

func (d Description) id() recordID {
	help := d.Help[:min(len(d.Help), maxGatheredHelp)]
	return recordID{kindMetric, d.Name + "\n" + string(d.Type) + "\n" + joinBounds(d.Bounds) + "\n" + help}
}

// maxGatheredHelp is where a help is cut. It is above maxHelp, as other people's libraries write some of them.
const maxGatheredHelp = 2000

func (id recordID) description() (d Description, ok bool) {
	if id.kind != kindMetric {
		return d, false
	}
	lines := strings.SplitN(id.name, "\n", 4)
	if len(lines) < 4 {
		return d, false
	}
	d = Description{Name: lines[0], Type: Type(lines[1]), Help: lines[3]}
	d.Bounds, ok = splitBounds(lines[2])
	return d, ok && d.check() == nil
}

// A seriesID names a series. A histogram's has several records if deploys have changed its bounds.
type seriesID struct {
	kind   kind
	metric string
	labels string // joined
}

func (s seriesID) withBounds(bounds []float64) recordID {
	return recordID{s.kind, s.metric + "\n" + s.labels + "\n" + joinBounds(bounds)}
}

func (id recordID) isSeries() bool {
	return id.kind == kindCounterSeries || id.kind == kindGaugeSeries || id.kind == kindHistogramSeries
}

// seriesWords is the number of values that a series' record has before its stage.
func (id recordID) seriesWords() uint64 {
	switch id.kind {
	case kindCounterSeries:
		return wordsIn[amount]()
	case kindGaugeSeries:
		return wordsIn[HostGauge]()
	}
	_, bounds := id.series()
	n := distributionWords(nil)
	for range strings.FieldsSeq(bounds) {
		n++
	}
	return n
}

// series returns the series that the record belongs to, and the record's joined bounds.
func (id recordID) series() (_ seriesID, bounds string) {
	metric, rest, _ := strings.Cut(id.name, "\n")
	labels, bounds, _ := strings.Cut(rest, "\n")
	return seriesID{id.kind, metric, labels}, bounds
}

func joinLabels(labels []Label) string {
	pairs := make([]string, len(labels))
	for i, l := range labels {
		pairs[i] = l.Name + "=" + l.Value
	}
	return strings.Join(pairs, "\t")
}

func (s seriesID) splitLabels() (_ map[string]string, ok bool) {
	var labels []Label
	byName := map[string]string{}
	for pair := range strings.FieldsFuncSeq(s.labels, func(r rune) bool { return r == '\t' }) {
		name, value, _ := strings.Cut(pair, "=")
		if value == "" || logs.Printable(value) != value {
			return nil, false
		}
		labels, byName[name] = append(labels, Label{name, value}), value
	}
	return byName, checkLabelNames(labels, s.kind) == nil && joinLabels(labels) == s.labels
}

func joinBounds(bounds []float64) string {
	texts := make([]string, len(bounds))
	for i, bound := range bounds {
		texts[i] = strconv.FormatFloat(bound, 'g', -1, 64)
	}
	return strings.Join(texts, " ")
}

func splitBounds(joined string) (bounds []float64, ok bool) {
	for text := range strings.FieldsSeq(joined) {
		bound, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return nil, false
		}
		bounds = append(bounds, bound)
	}
	return bounds, areBounds(bounds)
}
