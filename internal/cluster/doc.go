// Package cluster carries cache invalidations between hosts, over one Redis stream.
//
//	write -> backlog (a zone) -> relay -> stream -> relay -> L2 and every L1
//	\_______ the writing host _______/              \__ each other host __/
//
// A write only appends to the backlog. Every worker runs a [Node]; one of them at
// a time holds a zone lock and is the host's relay, which alone sends to the
// stream and applies it. All that a relay knows is its place, a record in a zone,
// so any worker of any generation can take over.
//
// Two rules make it safe to kill or pause a relay anywhere. Invalidating twice
// is harmless, so each step acts first and records its place afterwards. And
// whatever may have been lost is made up for by a purge:
//
//   - Entries trimmed or deleted before this host read them. A stream loses its
//     oldest entries first, so nothing is missing as long as the entry read last
//     is still there. Every read checks that; if it is gone, the host purges.
//   - Entries that Redis acknowledged and then forgot, in a restart or a failover.
//     No host need have seen them, so the stream cannot tell. But the server's
//     replication ID changes. That ID, with the database and the stream's name,
//     is the stream's lineage. A host that meets a new lineage purges. It also
//     tells the others to, since it may have gone on writing to the old server
//     after they had left it and purged.
//   - Writes that the backlog dropped before they were sent, or refused. The host
//     tells the others to purge.
//   - Writes of a host that was cut off and never came back. The others notice its
//     silence: see silence.go.
//
// None of this asks a writer for a sequence number, which is why another program
// can invalidate a key with a plain XADD.
//
// Two more parts build on the stream, and each has its own overview. remote.go
// keeps copies of loaded values in Redis, over a connection of each worker's, and
// bookmark.go carries the place through a restart from state files.
package cluster
