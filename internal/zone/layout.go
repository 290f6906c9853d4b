package zone

import (
	"math/bits"
	"sync/atomic"
)

// The layout of a zone, version 1. Integers are little-endian.
//
//	zone:   | header | epochs | guards | shard 0 | shard 1 | ... |
//	shard:  | shardHeader | due | buckets | uses | ghosts | heap ... | a last block's header |
//
// Every size follows from the zone's size, by geometryOf. Offsets within a shard are 32 bits wide
// and count from the shard's start; 0 means none.
const (
	magic   = "prongshm"
	version = 1

	// MinSize and maxSize bound the size of a zone.
	MinSize = 12 << 10
	maxSize = 1 << 40

	maxNameLen = 63
	cacheLine  = 64

	identitySize    = 112 // the part of the header that its checksum covers
	headerSize      = 1536
	shardHeaderSize = 1408

	// maxShardSize bounds every hold of a shard's mutex, recovery included, whatever the zone's size.
	maxShardSize = 2 << 20
	// A shard has one bucket and one ghost for this many bytes.
	bytesPerBucket = 128
	// bucketsPerGroup buckets share one word of the due table.
	bucketsPerGroup = 32
	// The uses table has two bits for this many bytes, fewer than any entry takes.
	bytesPerUse = 32
)

type header struct {
	// But for kind, these are written before the zone is shared.
	magic   [8]byte
	version uint32
	kind    atomic.Uint32 // whether the dictionary is kept: see keep.go
	size    uint64
	seed    uint64 // of the hash
	name    [maxNameLen + 1]byte
	boot    [16]byte // deadlines mean nothing after a reboot
	sum     uint64
	idMask  uint64 // the zone's ID is seed^idMask; 0 unless the seed is from a state file

	_        uint32        // not free, since a stored zone may have something here
	spaces   atomic.Uint32 // how many named spaces there are
	chains   atomic.Uint64 // the last chain id given out
	purges   atomic.Uint64 // changes with every purge, so that shards know to sweep
	names    mutex         // serializes the naming of spaces
	gate     mutex         // admits one very large write at a time
	tagClock atomic.Uint64 // advances with every invalidation by tag: see tags.go
	owners   atomic.Uint32 // how many handles the zone has had: see nextOwnerID
	_        uint32        // not free, since a stored zone may have something here
	vacancy  atomic.Uint32 // see seal.go
	_        uint32

	bell    atomic.Uint32 // the futex that every waiter sleeps on
	_       uint32
	log     mutex
	logHead atomic.Uint64 // the number of the newest event
	// The channels' trails account for the events after trailsFrom, up to trailsTo: see channel.go.
	trailsFrom, trailsTo atomic.Uint64
	_                    [24]byte

	releases [releaseWords]atomic.Uint64 // see lockwait.go
	lanes    [16]lane
}

// nextOwnerID returns the id for a new handle. Its top bit is set, since a stored zone may have locks
// of dead owners whose ids lack that bit and came from another counter.
func (h *header) nextOwnerID() uint32 { return h.owners.Add(1) | 1<<31 }

type shardHeader struct {
	mu         mutex
	rewriting  uint32 // the entry that journal is being copied to
	mustReap   uint32 // not 0: this hold of mu has doomed a chain
	due        int64  // no entry expires before this
	purges     uint64 // header.purges at the last sweep
	free       uint32 // bytes in free blocks
	freeBlocks uint32
	items      uint32 // entries in the index
	entries    uint32 // those of them that users stored
	pieces     uint32 // those of them that are pieces of chains
	sweepFrom  uint32 // the group where the search for expired entries goes on
	_          [8]byte

	queues    [queueCount]queue
	aside     uint32 // no less than the main queue's bytes that are set aside: see keep.go
	crampedAt uint32 // free, when compaction last failed; 0 if it did not
	crampedBy uint32 // the size of block that it failed to make
	allAside  uint32 // not 0: the keys from the time when the zone evicted have been set aside

	evictions, expirations, recoveries uint64
	refusals                           atomic.Uint64 // of writes to the dictionary; needs no mutex

	allBack uint32 // not 0: only the entries of limits are set aside
	_       uint32

	binMap  [3]uint64 // which bins are not empty
	bins    [binCount]uint32
	journal journal
}

// geometry is where things lie in a zone of some size.
type geometry struct {
	spaces, guards     uint32 // lengths of the zone's tables
	guardsAt, shardsAt uint32
	shards, shardSize  uint32

	// Within each shard.
	groups, buckets             uint32
	bucketsAt, usesAt, ghostsAt uint32
	heapAt, heapEnd             uint32
}

func geometryOf(size int64) geometry {
	var g geometry
	g.spaces = uint32(min(max(size/2048, 64), 4096))
	g.guards = 1 << (bits.Len64(uint64(min(max(size/4096, 64), 65536))) - 1)
	g.guardsAt = alignUp(headerSize+4*g.spaces, cacheLine)
	g.shardsAt = g.guardsAt + 8*g.guards

	// More shards let more writers work at once, larger ones fill more evenly: both grow with
	// the square root of the size, until the shards are as large as they may be.
	room := size - int64(g.shardsAt)
	shards := int64(1)
	for (shards+1)*(shards+1)*(64<<10) <= size && shards < 32 {
		shards++
	}
	shards = max(shards, (room+maxShardSize-1)/maxShardSize)
	g.shards = uint32(shards)
	g.shardSize = uint32(room/shards) &^ (cacheLine - 1)

	g.groups = g.shardSize / bytesPerBucket / bucketsPerGroup
	g.buckets = g.groups * bucketsPerGroup
	g.bucketsAt = alignUp(shardHeaderSize+8*g.groups, cacheLine)
	g.usesAt = g.bucketsAt + 4*g.buckets
	g.ghostsAt = g.usesAt + g.shardSize/bytesPerUse/4 + 1
	g.heapAt = alignUp(g.ghostsAt+g.buckets, cacheLine)
	g.heapEnd = g.shardSize - blockAlign
	return g
}

func (g *geometry) heapSize() uint32 { return g.heapEnd - g.heapAt }

// pieceSize is the longest value that is stored in one entry. Longer ones become chains, so that
// no write empties much of one shard.
func (g *geometry) pieceSize() int { return int(max(g.heapSize()/16, 1024)) }

// maxItems bounds walks of a shard's lists, which may run in circles when read without the mutex.
func (g *geometry) maxItems() int { return int(g.shardSize / bytesPerUse) }

func alignUp(n, to uint32) uint32 { return (n + to - 1) &^ (to - 1) }

// scale maps h evenly onto [0, n).
func scale(h, n uint32) uint32 { return uint32(uint64(h) * uint64(n) >> 32) }
