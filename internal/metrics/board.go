package metrics

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"

	mmap "github.com/edsrzf/mmap-go"
)

const (
	maxCounterName = 100
	maxHelp        = 500
)

var (
	// ErrName means that a metric's name, help or labels cannot be used.
	ErrName = errors.New("bad name or help")
	// ErrFull means that a worker has asked for more counters than its board holds.
	ErrFull = errors.New("the worker has too many counters")
)

// A Board is where one worker counts. It is safe for concurrent use. It is
// never unmapped, so what it hands out stays valid until the process exits.
type Board struct {
	http  HTTP
	sweep func() // nil unless the ledger is in this process

	mu      sync.Mutex // guards the rest, and appending to words
	words   words
	records map[recordID]words
	servers map[string]*HTTP
	metrics map[string]*Metric // by each name that they take up
	places  places
}

// Attach maps the board that the master made for this worker. The caller may
// close f afterwards.
func Attach(f *os.File) (*Board, error) {
	m, err := mapBoard(f, mmap.RDWR)
	if err != nil {
		return nil, err
	}
	b, err := newBoard(m.words)
	if err != nil {
		return nil, errors.Join(err, m.mem.Unmap())
	}
	return b, nil
}

// Detached returns a board in ordinary memory, for a worker without a master.
func Detached() *Board { return new(Ledger).OpenLocal().Board() }

func newLocalBoard() *Board {
	w := make(words, boardSize/8)
	w[wordMagic].Store(magic)
	w[wordVersion].Store(version)
	w[wordEnd].Store(firstRecord)
	b, _ := newBoard(w) // an empty board has room
	return b
}

func newBoard(w words) (*Board, error) {
	b := &Board{words: w, records: map[recordID]words{}, servers: map[string]*HTTP{}, metrics: map[string]*Metric{}, places: newPlaces()}
	var err error
	if b.http.values, err = recordOf[httpValues](b, recordID{kind: kindHTTP}); err != nil {
		return nil, err
	}
	return b, nil
}

// HTTP returns the unnamed server's counters of requests and connections.
func (b *Board) HTTP() *HTTP { return &b.http }

// Counter returns a counter of the app's. Those with one name are shown as one.
// A final "_total" is dropped from the name, since Prometheus's form adds it.
func (b *Board) Counter(name, help string) (*Counter, error) {
	short := strings.TrimSuffix(name, "_total")
	if err := checkAppName(short, help); err != nil {
		return nil, fmt.Errorf("counter %q: %w", name, err)
	}
	c, err := recordOf[Counter](b, recordID{kindCounter, short + " " + help})
	if err != nil {
		return nil, fmt.Errorf("counter %q: %w", name, err)
	}
	return c, nil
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

// record returns the values of a record, the same ones each time.
func (b *Board) record(id recordID, count uint64) (words, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.records[id] == nil {
		if b.records[id] = b.words.appendRecord(id, count); b.records[id] == nil {
			return nil, ErrFull
		}
	}
	return b.records[id], nil
}

// recordOf is record for values that are laid out as a T.
func recordOf[T any](b *Board, id recordID) (*T, error) {
	w, err := b.record(id, wordsIn[T]())
	if err != nil {
		return nil, err
	}
	return overlay[T](w), nil
}

// A Counter is a figure of the app's own that only grows.
type Counter struct{ n atomic.Uint64 }

// Add adds n to the counter.
func (c *Counter) Add(n uint64) { c.n.Add(n) }

// Load returns this worker's share of the counter.
func (c *Counter) Load() uint64 { return c.n.Load() }
