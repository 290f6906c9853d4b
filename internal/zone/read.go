package zone

import (
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/prong/prong/internal/sys"
)

// Mode says what a read finds, and what it counts as.
type Mode uint8

// The zero Mode finds live entries only, and counts as a use.
const (
	Stale      Mode = 1 << iota // find expired entries too, and leave the clock alone
	Quiet                       // do not count as a use
	Prefix                      // copy only the first prefixLen bytes of a plain value
	anyPurged                   // find purged entries too
	underMutex                  // the caller holds the shard
	NoWait                      // give ErrBusy rather than wait for a writer
)

// prefixLen is how much of a value the mode Prefix gives at least.
const prefixLen = 32

// Info is what an entry holds beside its value.
type Info struct {
	Deadline int64 // 0: none
	Flags    uint32
	meta     meta
	chain    uint64 // the id of a large value
}

// optimisticTries is how often a reader tries without a lock before writers have to wait for it.
const optimisticTries = 4

// Get appends the value of k to dst and fills info. On an error it returns dst as it was. A list
// gives ErrWrongType, and info all the same.
func (z *Zone) Get(dst []byte, k *Key, mode Mode, info *Info) ([]byte, error) {
	out, err := z.Try(dst, k, mode, info)
	if err == errRetry { //nolint:errorlint // never wrapped
		out, err = z.shardOf(k.hash).read(dst, k, mode, info)
	}
	switch {
	case err != nil:
		return dst, err
	case info.IsPlain():
		return out, nil
	}
	return z.expand(dst, out, *k, mode, info)
}

// IsPlain reports whether the stored bytes are the value.
func (i *Info) IsPlain() bool { return i.meta.kind() == kindPlain }

// Try is one attempt to append the bytes of an entry as they are stored. A writer may be at work, so
// it trusts nothing that it loads until it has seen the mutex unchanged. It gives errRetry for a
// writer, and for bytes that make no sense.
//
// The usual read is this one function: every instruction saved lets the processor start on the
// caller's next cache miss sooner.
func (z *Zone) Try(dst []byte, k *Key, mode Mode, info *Info) ([]byte, error) {
	s := z.shardOf(k.hash)
	word := s.hdr.mu.word.Load()
	off, ok := s.probe(k)
	if off == 0 {
		return dst, s.validate(word, mode, ok, ErrNotFound)
	}
	e := s.entry(off)
	m := e.meta
	if e.epoch != z.Epoch(k.Space) && mode&anyPurged == 0 || mode&Stale == 0 && z.Expired(e.deadline) {
		return dst, s.validate(word, mode, true, ErrNotFound)
	}
	*info = Info{Deadline: e.deadline, meta: m}
	start := int(off) + entrySize + len(k.Name)
	end := start + int(m.valueLen())
	if mode&Quiet == 0 {
		s.use(off)
	}
	if m&(kindMask|metaFlagged) != 0 || e.block.continued() || mode&Prefix != 0 || end > len(s.mem) {
		out, ok := s.copyValue(dst, off, len(k.Name), mode, info)
		return out, s.validate(word, mode, ok, nil)
	}
	if cap(dst) < end-start { // let the value arrive while its memory is being allocated
		sys.Preload(s.mem[start:end])
	}
	out := append(dst, s.mem[start:end]...)
	if s.hdr.mu.unchanged(word) && !z.closed.Load() {
		return out, nil
	}
	return out, s.validate(word, mode, true, nil)
}

// copyValue is the copy of Try for any entry. It reports whether the bytes made sense.
func (s *shard) copyValue(dst []byte, off uint32, keyLen int, mode Mode, info *Info) ([]byte, bool) {
	at, n := info.meta.valueAt(uint32(keyLen)), info.meta.valueLen()
	if mode&Prefix != 0 {
		n = min(n, prefixLen)
	}
	out, ok := s.gather(dst, off, at, n)
	if ok && info.meta&metaFlagged != 0 {
		info.Flags = binary.LittleEndian.Uint32(s.mem[off+at-flagsSize:])
	}
	return out, ok
}

// read appends the bytes of one entry as they are stored. It does not need the mutex.
func (s *shard) read(dst []byte, k *Key, mode Mode, info *Info) (out []byte, err error) {
	for range optimisticTries {
		if holderOf(s.hdr.mu.spin()) != 0 {
			break
		}
		if out, err = s.z.Try(dst, k, mode, info); err != errRetry { //nolint:errorlint // never wrapped
			return out, err
		}
	}
	if mode&NoWait != 0 {
		return dst, ErrBusy
	}
	out = dst
	err = s.update(func() error {
		if out, err = s.z.Try(dst, k, mode|underMutex, info); err == errRetry { //nolint:errorlint // never wrapped
			panic(damage("an entry leads outside the heap"))
		}
		return err
	})
	return out, err
}

// validate returns err if the try that began with word made sense and met no writer, and else errRetry.
func (s *shard) validate(word uint64, mode Mode, madeSense bool, err error) error {
	if !madeSense || mode&underMutex == 0 && !s.hdr.mu.unchanged(word) {
		return errRetry
	}
	return s.z.result(err)
}

// expand replaces the stored bytes that follow dst in out with the value that they stand for.
func (z *Zone) expand(dst, out []byte, k Key, mode Mode, info *Info) ([]byte, error) {
	for try := 1; ; try++ {
		stored := out[len(dst):]
		switch info.meta.kind() {
		case kindPlain:
			return out, nil
		case kindList:
			return dst, fmt.Errorf("%w: it is a list", ErrWrongType)
		case kindCounter:
			if len(stored) < 8 {
				return dst, fmt.Errorf("%w: a counter is cut short", ErrCorrupt)
			}
			return strconv.AppendInt(out[:len(dst)], int64(binary.LittleEndian.Uint64(stored[len(stored)-8:])), 10), nil
		}
		c, ok := z.decodeChain(stored)
		if !ok || c.length > uint64(z.maxValue()) {
			return dst, errBadChain
		}
		info.chain = c.id
		value, err := z.appendPieces(out[:len(dst)], k, c, mode)
		if err == nil {
			return value, nil
		}
		if err != ErrNotFound { //nolint:errorlint // never wrapped
			return dst, err
		}

		// A piece is gone, so the value has been replaced. Begin again, and in the end hold its writers off.
		if try == optimisticTries {
			if mode&NoWait != 0 {
				return dst, ErrBusy
			}
			l, err := z.enterLane(k.hash)
			if err != nil {
				return dst, err
			}
			defer z.release(&l.mu)
		}
		if out, err = z.shardOf(k.hash).read(dst, &k, mode, info); err != nil {
			return dst, err
		}
		if again, _ := z.decodeChain(out[len(dst):]); info.meta.isChain() && again.id == c.id {
			return dst, errBadChain
		}
	}
}

func (z *Zone) appendPieces(dst []byte, k Key, c chain, mode Mode) (_ []byte, err error) {
	if mode&Prefix == 0 {
		dst = sys.GrowToFill(dst, int(c.length))
	}
	for seq, start := c.from, len(dst); seq < c.to && err == nil; seq++ {
		if mode&Prefix != 0 && len(dst)-start >= prefixLen {
			break
		}
		dst, _, err = z.readPiece(dst, piece{k.hash, c.id, seq, k.Space}, mode)
	}
	return dst, err
}

// Touch counts a use of k. It never waits, and does nothing while a writer is in the way.
func (z *Zone) Touch(k Key) {
	var buf [prefixLen]byte
	var info Info
	stored, err := z.shardOf(k.hash).read(buf[:0], &k, Stale|Prefix|NoWait, &info)
	if err != nil || info.meta.kind() != kindLarge {
		return
	}
	if c, ok := z.decodeChain(stored); ok {
		for seq := c.from; seq < c.to; seq++ {
			_, _, _ = z.readPiece(buf[:0], piece{k.hash, c.id, seq, k.Space}, Prefix|NoWait)
		}
	}
}
