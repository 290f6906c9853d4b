// Package zone is the shared-memory dictionary behind shm, ipc and mlcache. docs/zone-format.md
// explains the design.
//
// A zone is cut into shards, and a key's hash picks one. A shard has a mutex, a heap of blocks that
// hold its entries, and structures derived from that heap: an index, bins of free blocks and eviction
// queues. A value too long for one entry, or a list, is a chain: pieces in several shards, and a head
// under its key. Keys lie in spaces, such as the dictionary or one cache. Three rules keep a zone whole:
//
//   - A reader usually takes no lock. It copies what it finds, bounding every offset on the way, and
//     keeps the copy if the shard's mutex word has not changed meanwhile.
//   - The heap is valid after every single store. Whoever finds a mutex held by a dead process takes
//     it over and rebuilds all the rest from the heap.
//   - Nobody holds two shards. A chain's pieces are written first, and its head makes them visible.
//
// Mutexes are taken in this order: guard, names or log, gate, lane, shard.
//
// Start with layout.go, heap.go and entry.go, which define the bytes, and then follow Get in read.go
// and Put in write.go. The hard parts each begin with an essay: recover.go, lane.go, guard.go, sleep.go,
// keep.go, limit.go and tags.go. Package statefile is the format that Save writes and Restore reads.
package zone
