// Package local joins the master's half and the worker's half of a server that is one process.
//
// Packages master and worker do not import each other, here no more than elsewhere. A worker
// process finds its master in what it inherits: a variable and a descriptor. A worker in the
// master's own process finds it with [Take]. From there on the two exchange the messages of package
// workermsg as usual, but for Start, Reopen and Heartbeat, which one process has no use for.
//
// It is also how package cmd reaches what master and worker do not export: see [Program] and [WorkerMain].
package local
