package zone

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/sys/failpoint"
)

// New makes a zone in anonymous memory.
func New(name string, size int64) (*Zone, error) {
	if name == "" || len(name) > maxNameLen || strings.Contains(name, "\x00") {
		return nil, fmt.Errorf("%w: a name has 1 to %d bytes, none of them NUL", ErrInvalid, maxNameLen)
	}
	if err := checkSize(size); err != nil {
		return nil, err
	}
	return create(name, size)
}

func checkSize(size int64) error {
	if size < MinSize || size > maxSize {
		return fmt.Errorf("%w: size %d is not between 12 KiB and 1 TiB", ErrInvalid, size)
	}
	return nil
}

// format makes an empty zone of mem, which is zero apart from the magic. The version goes in last.
func format(mem []byte, name string) {
	h := sys.At[header](mem, 0)
	var seed [8]byte
	_, _ = rand.Read(seed[:]) // never fails
	copy(h.magic[:], magic)
	copy(h.name[:maxNameLen], name)
	h.size, h.seed, h.boot = uint64(len(mem)), binary.LittleEndian.Uint64(seed[:]), bootID()
	z := view(mem)
	for i := range z.epochs {
		z.epochs[i].Store(1) // so that no stamp matches the zeroes of a closed zone
	}
	for i := range z.shards {
		z.shards[i].format()
		failpoint.Hit("format: shard")
	}
	h.sum = identitySum(mem)
	failpoint.Hit("format: all but the version")
	h.version = version
}

// identitySum covers what never changes in the header, after the magic and the version.
func identitySum(mem []byte) uint64 { return xxh3.Hash(mem[16:identitySize]) }

// verify checks the header at the start of mem, which is part of a file of the given size.
func verify(mem []byte, size int64) error {
	switch h := sys.At[header](mem, 0); {
	case string(h.magic[:]) != magic:
		return fmt.Errorf("%w: not a zone", ErrFormat)
	case h.version != version:
		return fmt.Errorf("%w: it has version %d and this program reads version %d", ErrFormat, h.version, version)
	case h.sum != identitySum(mem):
		return fmt.Errorf("%w: its header is damaged", ErrFormat)
	case h.size != uint64(size):
		return fmt.Errorf("%w: it was made with %d bytes and its file has %d", ErrFormat, h.size, size)
	}
	return nil
}
