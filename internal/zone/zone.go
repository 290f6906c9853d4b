package zone

import (
	"bytes"
	"math"
	"sync/atomic"

	"github.com/prong/prong/internal/sys"
)

// Zone is one process's handle on a zone. It has no exported field, since shm.Zone shares its structure.
type Zone struct {
	geo     geometry
	seed    uint64
	id      uint64
	maxKey  int
	shards  []shard
	epochs  []atomic.Uint32 // by space
	guards  []mutex
	hdr     *header
	clock   func() int64 // nil: the host's
	horizon horizon
	closed  atomic.Bool
	owner   owner

	name     string
	size     int64
	mem      []byte
	backing  backing
	done     chan struct{} // closed by Close
	sleepers sleepers
	stuck    stuckHolds
	living   livingOwners
}

// view lays a Zone over memory whose header is valid.
func view(mem []byte) *Zone {
	z := &Zone{mem: mem, size: int64(len(mem)), hdr: sys.At[header](mem, 0), done: make(chan struct{})}
	name, _, _ := bytes.Cut(z.hdr.name[:], []byte{0})
	z.name, z.seed, z.id, z.geo = string(name), z.hdr.seed, z.hdr.seed^z.hdr.idMask, geometryOf(z.size)
	z.maxKey = int(min(math.MaxUint16, (z.geo.heapSize()-4096)/8))
	z.epochs = sys.Slice[atomic.Uint32](mem, headerSize, z.geo.spaces)
	z.guards = sys.Slice[mutex](mem, z.geo.guardsAt, z.geo.guards)
	z.shards = make([]shard, z.geo.shards)
	for i := range z.shards {
		size := int(z.geo.shardSize)
		z.shards[i] = viewShard(z, mem[int(z.geo.shardsAt)+i*size:][:size:size])
	}
	return z
}

// Close releases the zone's memory and this handle's locks. To other processes, a write that it
// interrupts looks like one whose writer died.
func (z *Zone) Close() error {
	if z.closed.Swap(true) {
		return nil
	}
	close(z.done)
	z.ring()
	return z.detach()
}

// result is the last step of every operation. One that overlapped Close may have seen zeroes in
// place of the zone, so its outcome means nothing.
func (z *Zone) result(err error) error {
	if z.closed.Load() {
		return ErrClosed
	}
	return err
}

// Name is the name that the zone was made with.
func (z *Zone) Name() string { return z.name }

// Size is the size that the zone was made with.
func (z *Zone) Size() int64 { return z.size }

// ID tells zones apart: it is the same in every process that shares this one.
func (z *Zone) ID() uint64 { return z.id }

// maxValue is the length of the longest value that the zone takes.
func (z *Zone) maxValue() int { return int(z.size / 4) }
