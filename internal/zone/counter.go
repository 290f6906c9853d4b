package zone

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/prong/prong/internal/sys"
)

// counter is the number in the counter at off. It is aligned, so one store changes it whole.
func (s *shard) counter(off uint32) *int64 {
	value := s.short(off)
	return sys.At[int64](value, uint32(len(value)-8))
}

// Incr adds delta to the counter at k. One that does not exist starts at 0 and lives for ttl.
func (z *Zone) Incr(k Key, delta int64, ttl time.Duration) (sum int64, err error) {
	s, room := z.shardOf(k.hash), room{hash: k.hash}
	err = s.write(&room, func() (err error) {
		off := s.find(&k)
		live := s.isLive(off)
		if !live || s.entry(off).meta.kind() != kindCounter {
			sum, err = s.makeCounter(off, live, k, delta, ttl, &room)
			return err
		}
		n := s.counter(off)
		if sum, err = add(*n, delta); err == nil {
			*n = sum
			s.use(off)
		}
		return err
	})
	if err != nil {
		return 0, z.outcome(k, err)
	}
	return sum, nil
}

// makeCounter stores a counter in place of no value or of digits, whose deadline and flags it keeps.
func (s *shard) makeCounter(off uint32, live bool, k Key, delta int64, ttl time.Duration, room *room) (int64, error) {
	r := record{Key: k, epoch: s.z.Epoch(k.Space)}
	sum := delta
	if live {
		e := s.entry(off)
		n, err := s.digits(off)
		if err == nil {
			sum, err = add(n, delta)
		}
		if err != nil {
			return 0, err
		}
		r.deadline, r.epoch = e.deadline, e.epoch
		if e.meta&metaFlagged != 0 {
			r.flags = binary.LittleEndian.Uint32(s.mem[off+entrySize+uint32(e.keyLen):])
		}
	} else {
		r.deadline = s.z.Deadline(ttl)
	}
	r.setCounter(new([16]byte), sum)
	return sum, s.store(off, &r, room)
}

// setCounter makes r, whose key and flags are set, a counter with its value in buf.
func (r *record) setCounter(buf *[16]byte, n int64) {
	at := r.meta().valueAt(uint32(len(r.Name)))
	r.value, r.traits = binary.LittleEndian.AppendUint64(buf[:alignUp(at, 8)-at], uint64(n)), r.traits|kindCounter
}

func (s *shard) digits(off uint32) (int64, error) {
	if m := s.entry(off).meta; m.kind() == kindPlain && m.valueLen() <= togetherValue {
		n, err := strconv.ParseInt(string(s.short(off)), 10, 64)
		if err == nil {
			return n, nil
		}
		if errors.Is(err, strconv.ErrRange) {
			return 0, ErrOverflow
		}
	}
	return 0, fmt.Errorf("%w: it is not an integer", ErrWrongType)
}

func add(a, b int64) (int64, error) {
	sum := a + b
	if (sum > a) != (b > 0) {
		return 0, ErrOverflow
	}
	return sum, nil
}
