package metrics

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/prong/prong/internal/logs"
)

// The limits on what one worker records of the app's metrics. The manual states them.
const (
	maxSeries          = 10_000
	maxSeriesPerMetric = 2_000 // so that one metric with a wild label leaves room for the others
	maxMetricName      = 200
	maxLabelBytes      = 1024 // of one series, names and values together
	maxBounds          = 200
)

// ErrRefused means that a series is past one of the limits, and is not recorded.
var ErrRefused = errors.New("the series is refused")

// The causes are made once, since a client may have a series refused with each request.
var (
	errMetricFull = fmt.Errorf("%w: a metric has at most %d series in a worker", ErrRefused, maxSeriesPerMetric)
	errWorkerFull = fmt.Errorf("%w: a worker has at most %d series", ErrRefused, maxSeries)
	errNoRoom     = fmt.Errorf("%w: the worker's memory for series is full", ErrRefused)
	errLongLabels = fmt.Errorf("%w: its labels are longer than %d bytes", ErrRefused, maxLabelBytes)
)

// A Type says what a metric's series hold, and how the workers' shares are put together.
type Type string

// The types. Those that are summed cover dead workers too, except for TypeGauge.
const (
	TypeCounter   Type = "counter"
	TypeGauge     Type = "gauge"
	TypeHighest   Type = "highest" // a gauge that shows the highest of the workers' values, not their sum
	TypeOwn       Type = "own"     // a gauge whose series name their worker; of two with one number, the serving one's shows
	TypeHost      Type = "host"    // a gauge that shows the value which was set last, even by a dead worker
	TypeHistogram Type = "histogram"
	TypeSummary   Type = "summary" // a histogram of which only the count and the sum are shown
)

// hasStandIn is true of the types that a running master may not know. A worker describes such a metric
// a second time, as the nearest that every master knows. One that knows the type ignores that.
func (t Type) hasStandIn() bool { return t == TypeOwn || t == TypeHost }

func (d Description) standIn() Description {
	d.Type = TypeHighest
	return d
}

// shownAs is the type that Prometheus is told.
func (t Type) shownAs() Type {
	if t.seriesKind() == kindGaugeSeries {
		return TypeGauge
	}
	return t
}

// seriesKind is the kind of record that holds a series of the type, or 0 for an unknown type.
func (t Type) seriesKind() kind {
	switch t {
	case TypeCounter:
		return kindCounterSeries
	case TypeGauge, TypeHighest, TypeOwn, TypeHost:
		return kindGaugeSeries
	case TypeHistogram, TypeSummary:
		return kindHistogramSeries
	}
	return 0
}

// A Description is what all series of a metric have in common.
type Description struct {
	Name   string // as Prometheus sees it
	Help   string
	Type   Type
	Bounds []float64 // of a histogram's buckets, without +Inf
}

// sampleNames returns every name that the metric takes up in Prometheus's text format.
func (d Description) sampleNames() []string {
	if d.Type.seriesKind() != kindHistogramSeries {
		return []string{d.Name}
	}
	return []string{d.Name, d.Name + "_bucket", d.Name + "_count", d.Name + "_sum"}
}

func (d Description) check() error {
	switch {
	case !isIdentifier(strings.ReplaceAll(d.Name, ":", "_")) || len(d.Name) > maxMetricName:
		return fmt.Errorf("%w: a name has up to %d letters, digits, colons and underscores, and no digit first", ErrName, maxMetricName)
	case strings.HasPrefix(d.Name, serverPrefix) && !strings.HasPrefix(d.Name, AppPrefix):
		return fmt.Errorf("%w: names that start with %s are the server's own", ErrName, serverPrefix)
	case d.Type.seriesKind() == 0:
		return fmt.Errorf("unknown type %q", d.Type)
	}
	return checkBounds(d.Bounds)
}

func checkBounds(bounds []float64) error {
	if len(bounds) > maxBounds {
		return fmt.Errorf("there are %d bounds, and at most %d are allowed", len(bounds), maxBounds)
	}
	if !areBounds(bounds) {
		return fmt.Errorf("the bounds must be finite and must rise: %v", bounds)
	}
	return nil
}

func areBounds(bounds []float64) bool {
	before := math.Inf(-1)
	for _, bound := range bounds {
		if !(before < bound && bound <= math.MaxFloat64) { // NaN fails both
			return false
		}
		before = bound
	}
	return true
}

func isIdentifier(name string) bool {
	return name != "" && name[0] > '9' &&
		strings.Trim(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789") == ""
}

// A Label is one of the pairs that tell a metric's series apart.
type Label struct{ Name, Value string }

// checkLabelNames needs the labels sorted by name.
func checkLabelNames(labels []Label, of kind) error {
	for i, l := range labels {
		switch {
		case !isIdentifier(l.Name) || strings.HasPrefix(l.Name, "__"):
			return fmt.Errorf("label %q: %w: a label has letters, digits and underscores, and does not start with a digit or __", l.Name, ErrName)
		case of == kindHistogramSeries && (l.Name == "le" || l.Name == "quantile"):
			return fmt.Errorf("label %q: %w: Prometheus reserves it in histograms", l.Name, ErrName)
		case i > 0 && labels[i-1].Name >= l.Name:
			return fmt.Errorf("label %q: %w: it is given twice", l.Name, ErrName)
		}
	}
	return nil
}

func sortedLabels(labels []Label) []Label {
	return slices.SortedFunc(slices.Values(labels), func(a, b Label) int { return cmp.Compare(a.Name, b.Name) })
}

// canonicalLabels gives labels the one form under which Prometheus will know them, since two
// series that it cannot tell apart spoil a scrape. It takes an empty value for no label.
func canonicalLabels(labels []Label, of kind) ([]Label, error) {
	size := 0
	for _, l := range labels {
		size += len(l.Name) + len(l.Value)
	}
	if size > maxLabelBytes {
		return nil, errLongLabels
	}
	labels = sortedLabels(labels)
	if err := checkLabelNames(labels, of); err != nil {
		return nil, err
	}
	for i := range labels {
		labels[i].Value = logs.Printable(labels[i].Value)
	}
	return slices.DeleteFunc(labels, func(l Label) bool { return l.Value == "" }), nil
}

// A Metric is one of the app's, on one board. It makes the metric's series.
type Metric struct {
	Description
	board  *Board
	series int // guarded by the board's lock
}

// Metric declares a metric. Declaring it again in the same way gives the same one.
func (b *Board) Metric(d Description) (*Metric, error) {
	if err := d.check(); err != nil {
		return nil, err
	}
	d.Bounds = slices.Clone(d.Bounds)
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, name := range d.sampleNames() {
		other := b.metrics[name]
		if other != nil && other.id() == d.id() {
			return other, nil
		}
		if other != nil {
			return nil, fmt.Errorf("%w: %s is taken by another %s", ErrName, name, other.Type.shownAs())
		}
	}
	ids, size := []recordID{d.id()}, recordWords(d.id(), 0)
	if d.Type.hasStandIn() {
		ids, size = append(ids, d.standIn().id()), size+recordWords(d.standIn().id(), 0)
	}
	if !b.hasRoomForApp(size) {
		return nil, errNoRoom
	}
	for _, id := range ids {
		b.words.appendRecord(id, 0)
	}
	m := &Metric{Description: d, board: b}
	for _, name := range d.sampleNames() {
		b.metrics[name] = m
	}
	return m, nil
}

// hasRoomForApp keeps half of the board for the counters of caches, which a worker may open at any time.
func (b *Board) hasRoomForApp(size uint64) bool {
	return b.words[wordEnd].Load()+size <= uint64(len(b.words))/2
}

// CountRefusal counts one update of a series that could not be recorded.
func (b *Board) CountRefusal() {
	// Only a board that plain counters have filled lacks the room, and the log has the refusal too.
	if c, err := recordOf[Counter](b, recordID{kind: kindRefusals}); err == nil {
		c.Add(1)
	}
}
