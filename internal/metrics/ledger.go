package metrics

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"sync"

	mmap "github.com/edsrzf/mmap-go"
)

// A Ledger is the master's view of all boards, and the totals of those whose
// workers are gone. It is safe for concurrent use and never waits for a worker.
// The zero value is empty and ready.
type Ledger struct {
	mu      sync.Mutex // guards the rest, and every account's mapping
	open    map[*Account]struct{}
	retired sums
	// Each worker that is retired takes the next turn. For each retired record of the app's metrics,
	// turns has the last turn that added to it, so that prune can drop the oldest first.
	turns map[recordID]uint64
	turn  uint64 // the highest so far
}

// An Account is one worker's board in a ledger.
type Account struct {
	ledger *Ledger
	board  mapping
	file   *os.File // nil after OpenLocal
	local  *Board   // nil unless after OpenLocal
	swept  uint64   // the board's count of releases at the last sweep
}

// Open makes the board for a worker that is about to start.
func (l *Ledger) Open() (*Account, error) {
	f, err := createBoard()
	if err != nil {
		return nil, err
	}
	return l.Adopt(f)
}

// Adopt enters the board of a worker that the previous master started. It takes
// f over, and closes it on failure.
func (l *Ledger) Adopt(f *os.File) (*Account, error) {
	m, err := mapBoard(f, mmap.RDONLY)
	if err != nil {
		f.Close()
		return nil, err
	}
	return l.enter(&Account{ledger: l, file: f, board: m}), nil
}

// OpenLocal makes a board in ordinary memory, for a worker in this process. Unlike
// Open, it works on every system.
func (l *Ledger) OpenLocal() *Account {
	b := newLocalBoard()
	b.sweep = func() { l.Sweep() }
	return l.enter(&Account{ledger: l, board: mapping{words: b.words}, local: b})
}

// Board returns the board of an account that OpenLocal made.
func (a *Account) Board() *Board { return a.local }

func (l *Ledger) enter(a *Account) *Account {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open == nil {
		l.open = map[*Account]struct{}{}
	}
	l.open[a] = struct{}{}
	return a
}

// File returns the board, for the worker or the next master to inherit. It is
// close-on-exec and belongs to the account.
func (a *Account) File() *os.File { return a.file }

// Retire moves the board's counts to the retired totals and frees it. Call it
// once the worker has exited; further calls do nothing.
func (a *Account) Retire() {
	l := a.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, ok := l.open[a]; !ok {
		return
	}
	delete(l.open, a)
	turn := l.turn + 1
	for id, values := range a.read() {
		l.retire(id, values, turn)
	}
	l.prune()
	if a.file != nil {
		_ = a.board.mem.Unmap() // fails only for memory that is not mapped
		a.file.Close()
	}
}

func (a *Account) read() sums {
	s := sums{}
	for id, w := range a.board.words.records() {
		s.add(id, load(id, w))
	}
	for id := range s {
		if d, ok := id.description(); ok && d.Type.hasStandIn() {
			delete(s, d.standIn().id())
		}
	}
	return s
}

// load copies a record's values, without a series' stage. A gauge's are read from the last to the
// first, so that its figure is no older than the words which say that it counts.
func load(id recordID, w words) []uint64 {
	if id.isSeries() {
		w = w[:min(uint64(len(w)), id.seriesWords())]
	}
	values := make([]uint64, len(w))
	for i := range w {
		if id.kind == kindGaugeSeries {
			i = len(w) - 1 - i
		}
		values[i] = w[i].Load()
	}
	return values
}

// sums holds records added up value by value. It needs no knowledge of a kind,
// so what a newer worker counted is still there for a newer master. The sum of
// a value that is not a counter means nothing, and is never shown.
type sums map[recordID][]uint64

func (s *sums) add(id recordID, values []uint64) {
	if *s == nil {
		*s = sums{}
	}
	(*s)[id] = addValues((*s)[id], values)
}

// addValues adds values to sum, which it lengthens if need be.
func addValues(sum, values []uint64) []uint64 {
	if short := len(values) - len(sum); short > 0 {
		sum = append(sum, make([]uint64, short)...)
	}
	for i, v := range values {
		sum[i] += v
	}
	return sum
}

func (s *sums) addAll(other sums) {
	for id, values := range other {
		s.add(id, values)
	}
}

// idsWhere returns the wanted IDs, by kind and then by name.
func (s sums) idsWhere(wanted func(recordID) bool) []recordID {
	var ids []recordID
	for id := range s {
		if wanted(id) {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, func(a, b recordID) int {
		return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.name, b.name))
	})
	return ids
}

type savedTotals struct {
	Version int           `json:"version"`
	Records []savedRecord `json:"records"`
}

type savedRecord struct {
	Kind   kind     `json:"kind"`
	Name   []byte   `json:"name,omitempty"` // a JSON string would alter invalid UTF-8
	Values []uint64 `json:"values"`
	Turn   uint64   `json:"turn,omitempty"`
}

// Save returns the retired totals for the next master, which must also adopt
// every account that is open at this moment.
func (l *Ledger) Save() json.RawMessage {
	l.mu.Lock()
	defer l.mu.Unlock()
	saved := savedTotals{Version: version}
	for _, id := range l.retired.idsWhere(func(recordID) bool { return true }) {
		saved.Records = append(saved.Records, savedRecord{id.kind, []byte(id.name), l.retired[id], l.turns[id]})
	}
	data, _ := json.Marshal(saved) // numbers and bytes always encode
	return data
}

// Restore adds the totals that the previous master saved. It does not prune them,
// since the boards that show which series are live have yet to be adopted.
func (l *Ledger) Restore(data json.RawMessage) error {
	var saved savedTotals
	if err := json.Unmarshal(data, &saved); err != nil {
		return fmt.Errorf("%w: saved totals: %w", ErrFormat, err)
	}
	if saved.Version != version {
		return fmt.Errorf("%w: the saved totals have version %d, this binary knows %d", ErrFormat, saved.Version, version)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range saved.Records {
		l.retire(recordID{r.Kind, string(r.Name)}, r.Values, r.Turn)
	}
	return nil
}
