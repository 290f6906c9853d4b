package worker

import (
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/worker/internal/lifecycle"
)

// Counter is a figure of the app's that only grows. The status verb and /metrics
// show its sum over all workers, including those that have exited.
type Counter metrics.Counter

// Counter returns the counter of that name, which is a letter from a to z and then
// such letters, digits and underscores. Help describes it in /metrics.
func (w *Worker) Counter(name, help string) *Counter {
	return (*Counter)(w.runtime().Counter(name, help))
}

// Add adds n to the counter, at the cost of one atomic addition.
func (c *Counter) Add(n uint64) { (*metrics.Counter)(c).Add(n) }

// Gauge is a figure of the app's that goes up and down, such as the jobs that are
// running. Each worker has its own value, and the status verb and /metrics show
// the sum over the workers that are alive. A figure that is the whole host's needs a [HostGauge].
type Gauge metrics.Gauge

// Gauge returns the gauge of that name, which starts at 0. Name and help are as
// for [Worker.Counter]. It belongs in setup.
func (w *Worker) Gauge(name, help string) *Gauge { return w.gaugeVec("Gauge", name, help, nil).With() }

// Set sets this worker's value.
func (g *Gauge) Set(v float64) { (*metrics.Gauge)(g).Set(v) }

// Add adds delta, which may be negative, to this worker's value.
func (g *Gauge) Add(delta float64) { (*metrics.Gauge)(g).Add(delta) }

// HostGauge is a figure of which the host has one, such as the length of a queue in a
// database. The status verb and /metrics show the value that any worker set last. It
// lasts through reloads, upgrades and the death of that worker.
type HostGauge metrics.HostGauge

// HostGauge returns the host gauge of that name, which is not shown until it has
// been set. Name and help are as for [Worker.Counter]. It belongs in setup.
func (w *Worker) HostGauge(name, help string) *HostGauge {
	return w.hostGaugeVec("HostGauge", name, help, nil).With()
}

// Set sets the host's value. It takes no lock, and allocates nothing.
func (g *HostGauge) Set(v float64) { (*metrics.HostGauge)(g).Set(v) }

// Histogram counts values, such as durations or sizes, in buckets. Like a
// [Counter], it is summed over all workers, including those that have exited.
type Histogram metrics.Distribution

// Histogram returns the histogram of that name. Bounds are the upper bounds of
// its buckets: 1 to 200 finite numbers, in rising order. A last bucket takes what
// is above them all. A deploy may change them. Name and help are as for
// [Worker.Counter]. It belongs in setup.
func (w *Worker) Histogram(name, help string, bounds []float64) *Histogram {
	return w.histogramVec("Histogram", name, help, bounds, nil).With()
}

// Observe counts v in its bucket and adds it to the sum, which is kept to ten
// decimal places. NaN, and a value beyond ±1e15, is counted but not added.
func (h *Histogram) Observe(v float64) { (*metrics.Distribution)(h).Observe(v) }

// Vec is a metric with labels. It has a series of type T for each combination of
// their values that has been used.
type Vec[T Counter | Gauge | HostGauge | Histogram] metrics.Vec[T]

// With returns the series that has these values, one for each label and in the
// labels' order. It panics for another number of values. It keeps none of their
// memory, and allocates nothing for a series that exists. The result may be kept.
//
// A worker has at most 2,000 series of one metric and 10,000 in all, and a series'
// labels have at most 1,024 bytes. Past that, With returns a series that nobody
// reads, counts the refusal in prong_series_refused_total, and logs the metric's first.
func (v *Vec[T]) With(values ...string) *T { return (*metrics.Vec[T])(v).With(values...) }

// CounterVec is [Worker.Counter] with labels. A label's name has letters, digits
// and underscores, and does not start with a digit or two underscores.
func (w *Worker) CounterVec(name, help string, labels ...string) *Vec[Counter] {
	d := metrics.Description{Name: name, Help: help, Type: metrics.TypeCounter}
	return (*Vec[Counter])(lifecycle.Vec(w.runtime(), "CounterVec", d, labels, func(p *metrics.Place) *Counter { return (*Counter)(p.Counter()) }))
}

// GaugeVec is [Worker.Gauge] with labels.
func (w *Worker) GaugeVec(name, help string, labels ...string) *Vec[Gauge] {
	return w.gaugeVec("GaugeVec", name, help, labels)
}

// HostGaugeVec is [Worker.HostGauge] with labels.
func (w *Worker) HostGaugeVec(name, help string, labels ...string) *Vec[HostGauge] {
	return w.hostGaugeVec("HostGaugeVec", name, help, labels)
}

// HistogramVec is [Worker.Histogram] with labels.
func (w *Worker) HistogramVec(name, help string, bounds []float64, labels ...string) *Vec[Histogram] {
	return w.histogramVec("HistogramVec", name, help, bounds, labels)
}

func (w *Worker) gaugeVec(call, name, help string, labels []string) *Vec[Gauge] {
	d := metrics.Description{Name: name, Help: help, Type: metrics.TypeGauge}
	return (*Vec[Gauge])(lifecycle.Vec(w.runtime(), call, d, labels, func(p *metrics.Place) *Gauge {
		p.Gauge().Show()
		return (*Gauge)(p.Gauge())
	}))
}

func (w *Worker) hostGaugeVec(call, name, help string, labels []string) *Vec[HostGauge] {
	d := metrics.Description{Name: name, Help: help, Type: metrics.TypeHost}
	return (*Vec[HostGauge])(lifecycle.Vec(w.runtime(), call, d, labels, func(p *metrics.Place) *HostGauge { return (*HostGauge)(p.HostGauge()) }))
}

func (w *Worker) histogramVec(call, name, help string, bounds []float64, labels []string) *Vec[Histogram] {
	d := metrics.Description{Name: name, Help: help, Type: metrics.TypeHistogram, Bounds: bounds}
	return (*Vec[Histogram])(lifecycle.Vec(w.runtime(), call, d, labels, func(p *metrics.Place) *Histogram { return (*Histogram)(p.Distribution()) }))
}
