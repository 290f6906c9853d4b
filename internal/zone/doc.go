// Package zone is the shared-memory dictionary behind shm, ipc and mlcache. docs/zone-format.md
// explains the design; layout.go, heap.go and entry.go define the bytes.
//
// A zone is cut into shards, each with a mutex, a heap of blocks and structures derived from that
// heap: an index, free lists and eviction queues. Three rules keep it whole:
//
//   - A reader takes no lock. It copies what it finds, bounding every offset on the way, and keeps
//     the copy if the shard's mutex word has not changed meanwhile.
//   - The heap is valid after every single store. Whoever finds a mutex held by a dead process takes
//     it over and rebuilds all the rest from the heap.
//   - Nobody holds two shards. What spans shards (large values, lists) is a chain: pieces that are
//     written first, and a head that makes them visible.
//
// Mutexes are taken in this order: guard, names or log, gate, lane, shard.
package zone
