package statefile

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"maps"

	"github.com/zeebo/xxh3"
)

// Writer fills an empty file: WriteSection for each section, and then Finish.
type Writer struct {
	file    io.WriterAt
	summary Summary
	used    [1 << 16]bool // by space: an item of it has been written
	section Section       // the one being written, or else an empty one at the end
	out     *bufio.Writer // keeps its first error until Flush, so the writes before that go unchecked
}

// NewWriter begins a file with that summary, whose entries it counts itself.
func NewWriter(file io.WriterAt, s Summary) *Writer {
	return &Writer{file: file, summary: s, section: Section{at: headerSize}, out: bufio.NewWriterSize(nil, 256<<10)}
}

// WriteSection adds a section with the items that fill adds.
func (w *Writer) WriteSection(rank Rank, fill func() error) error {
	body, sum := io.NewOffsetWriter(w.file, w.section.end()), xxh3.New()
	w.out.Reset(io.MultiWriter(body, sum))
	if err := cmp.Or(fill(), w.out.Flush()); err != nil {
		return err
	}
	s := w.section
	s.Rank, s.sum = rank, sum.Sum64()
	s.length, _ = body.Seek(0, io.SeekCurrent) // fails only for an unknown whence
	w.section = Section{at: s.end()}
	w.summary.Entries += int64(s.items)
	_, err := w.file.WriteAt(s.encode(w.summary.Saved), s.at)
	return err
}

// AddItem begins an item. AddPart then adds the value of one that is a list or placed, and AddBytes any other.
func (w *Writer) AddItem(it *Item, key string) {
	w.section.items++
	w.used[it.Space] = true
	w.AddBytes(it.append(w.out.AvailableBuffer(), key))
}

// AddBytes adds to the item's value.
func (w *Writer) AddBytes(b []byte) { _, _ = w.out.Write(b) }

// AddPart adds a part, which may be the last of its element.
func (w *Writer) AddPart(b []byte, last bool) {
	n := 2 * uint32(len(b))
	if last {
		n++
	}
	w.AddBytes(le.AppendUint32(w.out.AvailableBuffer(), n))
	w.AddBytes(b)
}

// Finish writes the trailer and the header. A space with no entries is not named, or the names of
// caches that are long gone would pass from each zone to the next.
func (w *Writer) Finish() (entries int64, err error) {
	maps.DeleteFunc(w.summary.Spaces, func(space uint16, _ string) bool { return !w.used[space] })
	trailer := w.summary.encodeTrailer()
	if len(trailer) > maxTrailer {
		return 0, errors.New("the label and the names of the caches are too long for a state file")
	}
	if _, err := w.file.WriteAt(trailer, w.section.at); err != nil {
		return 0, err
	}
	_, err = w.file.WriteAt(w.summary.encodeHeader(version, w.section.at, trailer), 0)
	return w.summary.Entries, err
}
