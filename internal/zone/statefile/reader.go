package statefile

import (
	"bufio"
	"errors"
	"io"

	"github.com/zeebo/xxh3"
)

// MaxWhole is the longest value that is held in memory at once. Longer ones are streamed.
const MaxWhole = 1 << 20

// Reader reads the items of a section. It treats a value or a counter as a list of one element
// in one part, so that whatever is left of any item can be streamed or skipped in the same way.
type Reader struct {
	Item Item
	Key  []byte // valid until the next item

	in       *bufio.Reader
	elements uint64 // those of the item that have not been read to their end
	read     uint64 // bytes of the item's parts
	partLeft uint64 // bytes
	partEnds bool   // the part is its element's last
}

// EachItem calls visit with r at the start of each item's value, of which visit may read any amount.
// The checksum is known only at the section's end, so an error condemns the items that were visited.
func (r *Reader) EachItem(f *File, s Section, visit func() error) (err error) {
	if r.in == nil {
		r.in = bufio.NewReaderSize(nil, MaxWhole)
	}
	sum := xxh3.New()
	r.in.Reset(io.TeeReader(io.NewSectionReader(f.in, s.at+sectionHeaderSize, s.length), sum))
	for range s.items {
		if err = r.nextItem(); err == nil {
			err = visit()
		}
		for err == nil && r.HasMore() {
			_, _, err = r.NextPart(MaxWhole, false)
		}
		if errors.Is(err, io.EOF) {
			return errBadSection
		} else if err != nil {
			return err
		}
	}
	if _, err := r.in.Peek(1); err != nil && !errors.Is(err, io.EOF) {
		return err
	} else if err == nil || sum.Sum64() != s.sum {
		return errBadSection
	}
	return nil
}

// next returns the next n bytes, which are valid until the next read.
func (r *Reader) next(n int) ([]byte, error) {
	b, err := r.in.Peek(n)
	_, _ = r.in.Discard(len(b)) // they are in the buffer
	return b, err
}

func (r *Reader) nextItem() error {
	b, err := r.next(itemHeaderSize)
	if err != nil {
		return err
	}
	keyLen := r.Item.decode(b)
	if keyLen == 0 {
		return errBadSection
	}
	b, err = r.next(keyLen)
	r.Key = append(r.Key[:0], b...)
	r.elements, r.read, r.partLeft, r.partEnds = 1, 0, 0, false
	if r.Item.Kind == List {
		r.elements = r.Item.Length
	} else if !r.Item.Placed {
		r.partLeft, r.partEnds = r.Item.Length, true
	}
	if err == nil && r.Item.Placed {
		r.Item.FirstShard, err = r.nextNumber()
	}
	return err
}

func (r *Reader) nextNumber() (uint32, error) {
	b, err := r.next(4)
	if err != nil {
		return 0, err
	}
	return le.Uint32(b), nil
}

// Peek returns up to MaxWhole bytes of a value that is not in parts. NextPart shows any change to them.
func (r *Reader) Peek() ([]byte, error) { return r.in.Peek(int(min(r.Item.Length, MaxWhole))) }

// HasMore reports whether the item has another part.
func (r *Reader) HasMore() bool { return r.elements > 0 }

// NextPart returns up to limit bytes of the current part, and whether they are its element's last. It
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
	r.read, r.partLeft = r.read+uint64(len(part)), r.partLeft-uint64(len(part))
	if last = r.partLeft == 0 && r.partEnds; last {
		r.elements, r.partEnds = r.elements-1, false
	}
	if last && r.Item.Kind != List && r.read != r.Item.Length {
		err = errBadSection
	}
	return part, last, err
}
