package metrics

import (
	"errors"
	"os"
	"sync"

	mmap "github.com/edsrzf/mmap-go"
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
	_, err := b.Server("") // every board has its record, so a status lists the servers once one has a name
	return b, err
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
