package metrics

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
)

const (
	serverPrefix = "prong_"
	// AppPrefix starts the name of each metric that the app declares with the worker.
	AppPrefix = serverPrefix + "app_"

	maxCounterName = 100
	maxHelp        = 500
)

// AppMetric declares a metric of the app's by its short name, to which it adds AppPrefix, and
// "_total" for a counter. It also checks the names of the labels that the series will have.
func (b *Board) AppMetric(d Description, labels []string) (*Metric, error) {
	short, endsInTotal := strings.CutSuffix(d.Name, "_total")
	switch err := checkAppName(short, d.Help); {
	case err != nil:
		return nil, err
	case endsInTotal && d.Type != TypeCounter:
		return nil, fmt.Errorf("%w: only a counter's name ends in _total", ErrName)
	case d.Type == TypeHistogram && len(d.Bounds) == 0:
		return nil, errors.New("a histogram needs at least one bound")
	}
	if _, err := canonicalLabels(pairLabels(labels, make([]string, len(labels))), d.Type.seriesKind()); err != nil {
		return nil, err
	}
	d.Name = AppPrefix + short
	if d.Type == TypeCounter {
		d.Name += "_total"
	}
	return b.Metric(d)
}

func checkAppName(name, help string) error {
	if !validCounterName(name) {
		return fmt.Errorf("%w: a name is a letter a-z and then up to %d of a-z, 0-9 and _", ErrName, maxCounterName-1)
	}
	if len(help) > maxHelp {
		return fmt.Errorf("%w: the help is longer than %d bytes", ErrName, maxHelp)
	}
	return nil
}

func validCounterName(name string) bool {
	return name != "" && len(name) <= maxCounterName && name[0] >= 'a' &&
		strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789_") == ""
}

func pairLabels(names, values []string) []Label {
	labels := make([]Label, len(names))
	for i, name := range names {
		labels[i] = Label{name, strings.Clone(values[i])} // a copy, so that values may stay on the stack
	}
	return labels
}

// A Vec finds a metric's series by the values of its labels, without allocating once it has
// seen them. T is the series as the app sees it.
type Vec[T any] struct {
	metric  *Metric // nil if it could not be declared
	labels  []string
	view    func(*Place) *T
	unread  *T // what With gives in place of a refused series
	refused func(values []string, cause error)
	once    sync.Once // for refused

	mu    sync.RWMutex
	known map[string]*T // by the values, each after its length
}

// NewVec returns a vec whose series are what view makes of their places. It calls refused for the first refusal only.
func NewVec[T any](m *Metric, labels []string, view func(*Place) *T, refused func([]string, error)) *Vec[T] {
	unread := view(&Place{values: make(words, max(distributionWords(nil), wordsIn[HostGauge]()))})
	return &Vec[T]{metric: m, labels: slices.Clone(labels), view: view, unread: unread, refused: refused, known: map[string]*T{}}
}

// With returns the series with these values. It keeps none of their memory.
func (v *Vec[T]) With(values ...string) *T {
	if v.metric == nil {
		return v.unread
	}
	if len(values) != len(v.labels) {
		panic(fmt.Sprintf("worker: %s has the labels %q, but With was given %d values", v.metric.Name, v.labels, len(values)))
	}
	var onStack [256]byte
	key := onStack[:0]
	for _, value := range values {
		if len(value) > maxLabelBytes {
			return v.refuse(values, errLongLabels)
		}
		key = append(binary.AppendUvarint(key, uint64(len(value))), value...)
	}
	v.mu.RLock()
	series, isFull := v.known[string(key)], len(v.known) >= maxSeriesPerMetric
	v.mu.RUnlock()
	if series != nil {
		return series
	}
	if isFull {
		return v.refuse(values, errMetricFull)
	}
	place, err := v.metric.Hold(pairLabels(v.labels, values), v.metric.Bounds)
	if err != nil {
		return v.refuse(values, err)
	}
	series = v.view(place)
	v.mu.Lock()
	defer v.mu.Unlock()
	v.known[string(key)] = series
	return series
}

func (v *Vec[T]) refuse(values []string, cause error) *T {
	v.metric.board.CountRefusal()
	v.once.Do(func() {
		shown := make([]string, len(values))
		for i, value := range values {
			shown[i] = strings.Clone(value[:min(len(value), 100)])
		}
		v.refused(shown, cause)
	})
	return v.unread
}
