// Package statefile is the format of a state file, which holds what users have stored in a zone and next
// to nothing of its layout. The zone that is restored from it is a new one, with a size, an ID and
// numbers for its spaces of its own. This is version 2. Integers are little-endian, and sizes in bytes.
//
//	file:    | header | section | section | ... | trailer |
//	header:  | "prongsta" | version: 4 | trailer's length: 4, offset: 8 | entries: 8 |
//	         | wall time: 8 | monotonic time: 8 | boot ID: 16 | checksum: 8 |
//	section: | rank: 4 | items: 4 | their length: 8, checksum: 8 | checksum: 8 | item | item | ... |
//	trailer: | seed: 8 | zone's size: 8 | spaces: 2 | each one's number: 2, length: 2, name | label |
//
// An [Item] is one entry with its whole value. A section has the items of one shard that share a [Rank].
// A save thus passes over the zone once, and a restore can still take the most used first: it goes
// through the file once for each rank, and steps over the other sections. Sorting the items themselves
// would take memory, or a pass over the zone for each rank.
//
// A dictionary that is kept must come back whole, also from a zone that was full. So it has ranks of its
// own, above all others. And a zone of the same size takes the old one's seed, and puts each piece of a
// chain in the shard that it had. Dealt out anew, they would make some shards overflow.
//
// Version 1 has no seed and size, no such ranks or places, and no entry that had expired.
//
// Checksums are XXH3. The header is written last, so a file that was not finished has none.
package statefile
