package statefile

import (
	"bufio"
	"encoding/binary"
	"math"
)

const itemHeaderSize = 25

// oldest is the longest that an entry counts as having been expired, so that no difference of times wraps.
const Oldest = math.MaxInt64 / 4

// item is what comes before an entry's key in a state file. After the key comes
//
//	for a value:   its bytes
//	for a counter: its 8 bytes
//	for a list:    parts, each | length*2, plus 1 if it ends an element: 4 | bytes |
//
// A value or a list that is placed has the shard of its first piece, in 4 bytes, and then a part for each piece.
type Item struct {
	Kind   itemKind
	Placed bool // it is a chain of a dictionary that was kept
	Keep   bool // see Put.Keep
	Space  uint16
	KeyLen uint16
	Flags  uint32
	Length uint64 // bytes of a value or a counter, elements of a list
	Left   int64  // nanoseconds that it had to live at the save; 0: for ever; negative: since it expired
}

type itemKind byte

const (
	Value itemKind = iota
	Counter
	List

	// These share a byte with the kind.
	itemPlaced = 1 << 6
	itemKeep   = 1 << 7
)

func (it *Item) Append(b []byte) []byte {
	traits := byte(it.Kind)
	if it.Keep {
		traits |= itemKeep
	}
	if it.Placed {
		traits |= itemPlaced
	}
	b = binary.LittleEndian.AppendUint16(append(b, traits), it.Space)
	b = binary.LittleEndian.AppendUint16(b, it.KeyLen)
	b = binary.LittleEndian.AppendUint32(b, it.Flags)
	b = binary.LittleEndian.AppendUint64(b, it.Length)
	return binary.LittleEndian.AppendUint64(b, uint64(it.Left))
}

func (it *Item) decode(b []byte) (ok bool) {
	it.Kind, it.Placed, it.Keep = itemKind(b[0]&^(itemPlaced|itemKeep)), b[0]&itemPlaced != 0, b[0]&itemKeep != 0
	it.Space, it.KeyLen = binary.LittleEndian.Uint16(b[1:]), binary.LittleEndian.Uint16(b[3:])
	it.Flags, it.Length, it.Left = binary.LittleEndian.Uint32(b[5:]), binary.LittleEndian.Uint64(b[9:]), int64(binary.LittleEndian.Uint64(b[17:]))
	if it.KeyLen == 0 || it.Left < -Oldest || it.Length > 1<<40 || it.Placed && (it.Space != 0 || it.Kind == Counter) {
		return false
	}
	return it.Kind == Value || it.Kind == Counter && it.Length == 8 || it.Kind == List && it.Length > 0
}

// itemReader reads the items of a section. It treats a value or a counter as a list of one element
// in one part, so that whatever is left of any item can be streamed or skipped in the same way.
type Reader struct {
	*bufio.Reader // holds maxWhole bytes

	Item       Item
	Key        []byte
	FirstShard uint32 // of an item that is placed

	Elements uint64 // those of the item that have not been read to their end
	partLeft uint64 // bytes
	partEnds bool   // the part is its element's last
}

// next returns the next n bytes, which are valid until the next read.
func (r *Reader) next(n int) ([]byte, error) {
	b, err := r.Peek(n)
	_, _ = r.Discard(len(b)) // they are in the buffer
	return b, err
}

// nextItem reads up to the end of a key.
func (r *Reader) NextItem() error {
	b, err := r.next(itemHeaderSize)
	if err != nil {
		return err
	}
	if !r.Item.decode(b) {
		return ErrBadSection
	}
	b, err = r.next(int(r.Item.KeyLen))
	r.Key = append(r.Key[:0], b...)
	r.Elements, r.partLeft, r.partEnds = 1, 0, false
	if r.Item.Kind == List {
		r.Elements = r.Item.Length
	} else if !r.Item.Placed {
		r.partLeft, r.partEnds = r.Item.Length, true
	}
	if err == nil && r.Item.Placed {
		r.FirstShard, err = r.nextNumber()
	}
	return err
}

func (r *Reader) nextNumber() (uint32, error) {
	b, err := r.next(4)
	if err != nil {
		return 0, err
	}
	return binary.LittleEndian.Uint32(b), nil
}

// nextPart returns up to limit bytes of the current part, and whether they are its element's last. It
// steps over empty parts, unless they are wanted.
func (r *Reader) NextPart(limit int, wantsEmpty bool) (part []byte, last bool, err error) {
	for r.partLeft == 0 && !r.partEnds {
		n, err := r.nextNumber()
		if err != nil {
			return nil, false, err
		}
		r.partLeft, r.partEnds = uint64(n/2), n%2 == 1
		if wantsEmpty {
			break
		}
	}
	part, err = r.next(int(min(r.partLeft, uint64(limit))))
	r.partLeft -= uint64(len(part))
	last = r.partLeft == 0 && r.partEnds
	if last {
		r.Elements, r.partEnds = r.Elements-1, false
	}
	return part, last, err
}

// skipRest reads what is left of the item.
func (r *Reader) SkipRest() (err error) {
	for r.Elements > 0 && err == nil {
		_, _, err = r.NextPart(MaxWhole, false)
	}
	return err
}
