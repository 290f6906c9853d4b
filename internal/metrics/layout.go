package metrics

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"sync/atomic"
	"unsafe"

	mmap "github.com/edsrzf/mmap-go"
)

// A board is an array of 64-bit little-endian words:
//
//	0   magic
//	1   version
//	2   end: the index just past the last complete record
//	3   rises when the worker releases series; 0 if it never will
//	8   records, each starting on a multiple of eight words:
//	      one word   kind | name's bytes<<16 | number of values<<32
//	      the name   padded with zeros to whole words
//	      the values
//
// A record is free until it has been written whole, so a worker may die at
// any point. A master reads boards that other binaries wrote: add
// kinds, and add values at the end of a kind, but never move or reuse one. The
// version changes only if the framing above does.
//
// A series' values are followed by a word for its stage, and its record may be
// written again as another's: see place.go.
const (
	magic   = 0x647262676e6f7270 // "prongbrd"
	version = 1

	wordMagic    = 0
	wordVersion  = 1
	wordEnd      = 2
	wordReleases = 3
	firstRecord  = 8
	recordAlign  = 8

	// boardSize costs address space only: pages never written take no memory.
	boardSize = 8 << 20
)

type kind uint16

const (
	kindUnnamedServer kind = 1 // httpValues
	kindCache         kind = 2 // see cacheValues
	kindCounter       kind = 3 // Counter; the name is followed by a space and the help
	kindCacheMishaps  kind = 4 // see cacheValues
	kindServer        kind = 5 // httpValues of a named server

	// The app's metrics, whose names are described in names.go.
	kindMetric          kind = 6  // no values
	kindCounterSeries   kind = 7  // amount
	kindGaugeSeries     kind = 8  // HostGauge, of which other gauges use only the Gauge
	kindHistogramSeries kind = 9  // see Distribution
	kindRefusals        kind = 10 // Counter

	kindCacheRemote   kind = 11 // see cacheValues
	kindCacheActivity kind = 12 // see cacheValues

	kindFree kind = 13 // room that a series has left; no name, and values that mean nothing
)

// ErrFormat means that a file is not a board, or that a board or saved totals
// have a version this binary cannot read.
var ErrFormat = errors.New("unknown metrics format")

type words []atomic.Uint64

// A recordID names a record. Records with one ID are summed across boards.
type recordID struct {
	kind kind
	name string
}

// A mapping is a board's memory.
type mapping struct {
	mem   mmap.MMap // nil for ordinary memory
	words words
}

func mapBoard(f *os.File, prot int) (mapping, error) {
	mem, err := mmap.Map(f, prot, 0)
	if err != nil {
		return mapping{}, fmt.Errorf("map the metrics board: %w", err)
	}
	w := words(unsafe.Slice((*atomic.Uint64)(unsafe.Pointer(unsafe.SliceData(mem))), len(mem)/8))
	switch {
	case len(w) < firstRecord || w[wordMagic].Load() != magic:
		err = fmt.Errorf("%w: %s is not a board", ErrFormat, f.Name())
	case w[wordVersion].Load() != version:
		err = fmt.Errorf("%w: the board has version %d, this binary knows %d", ErrFormat, w[wordVersion].Load(), version)
	default:
		return mapping{mem, w}, nil
	}
	return mapping{}, errors.Join(err, mem.Unmap())
}

// A span is a record's words, from its head to its last value.
type span words

func (s span) kind() kind { return kind(s[0].Load()) }

// spans yields each complete record that is not free, with its ID. It trusts nothing that it
// reads, since the master must survive whatever a broken worker wrote.
func (w words) spans(yield func(id recordID, whole span, values words) bool) {
	var name []byte
	end := min(w[wordEnd].Load(), uint64(len(w)))
	for at := uint64(firstRecord); at < end; {
		head := w[at].Load()
		nameLen, count := head>>16&0xffff, head>>32
		values := at + 1 + (nameLen+7)/8
		if values+count > end {
			return
		}
		if kind(head) != kindFree {
			name = name[:0]
			for i := at + 1; i < values; i++ {
				name = binary.LittleEndian.AppendUint64(name, w[i].Load())
			}
			if !yield(recordID{kind(head), string(name[:nameLen])}, span(w[at:values+count]), w[values:values+count]) {
				return
			}
		}
		at = alignRecord(values + count)
	}
}

// records yields the values of each record that spans does.
func (w words) records() iter.Seq2[recordID, words] {
	return func(yield func(recordID, words) bool) {
		w.spans(func(id recordID, _ span, values words) bool { return yield(id, values) })
	}
}

// appendRecord publishes a record of count zero values and returns them, or
// nil if there is no room. There is one writer at a time.
func (w words) appendRecord(id recordID, count uint64) words {
	size := headWords(id) + count
	if w[wordEnd].Load()+alignRecord(size) > uint64(len(w)) || len(id.name) > 0xffff {
		return nil
	}
	return w.appendFree(size).write(id, nil)
}

// appendFree adds a free record of that many words, for which there must be room.
func (w words) appendFree(size uint64) span {
	at := w[wordEnd].Load()
	s := span(w[at : at+size])
	s.free()
	w[wordEnd].Store(alignRecord(at + size))
	return s
}

// free takes the record from readers' sight, and leaves its size.
func (s span) free() { s[0].Store(uint64(kindFree) | uint64(len(s)-1)<<32) }

// write turns a free record into one whose values start as given, and fill what the name leaves
// of it. It returns them. The head comes last, so no reader sees a part.
func (s span) write(id recordID, first []uint64) words {
	for i := 1; i < len(s); i++ {
		s[i].Store(0)
	}
	for i := range len(id.name) {
		s[1+i/8].Or(uint64(id.name[i]) << (i % 8 * 8))
	}
	values := words(s[headWords(id):])
	for i, v := range first {
		values[i].Store(v)
	}
	s[0].Store(uint64(id.kind) | uint64(len(id.name))<<16 | uint64(len(values))<<32)
	return values
}

// headWords is the room that a record takes before its values.
func headWords(id recordID) uint64 { return 1 + (uint64(len(id.name))+7)/8 }

// recordWords is the room that a record of count values takes.
func recordWords(id recordID, count uint64) uint64 { return alignRecord(headWords(id) + count) }

func alignRecord(at uint64) uint64 { return (at + recordAlign - 1) &^ (recordAlign - 1) }

// wordsIn is the length of T, a struct made of atomic 64-bit integers alone.
func wordsIn[T any]() uint64 { return uint64(unsafe.Sizeof(*new(T))) / 8 }

// overlay views w as a T.
func overlay[T any](w words) *T {
	return (*T)(unsafe.Pointer(unsafe.SliceData(w[:wordsIn[T]()])))
}

// decode copies values into a T. Those that the record lacks are zero, and any beyond T are left out.
func decode[T any](values []uint64) *T {
	w := make(words, wordsIn[T]())
	for i := range min(len(w), len(values)) {
		w[i].Store(values[i])
	}
	return overlay[T](w)
}
