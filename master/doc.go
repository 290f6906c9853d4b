// Package master is the process that owns what must outlive any worker: the
// zones, the listening sockets and the pid file. It starts workers from its own
// binary, replaces those that die, and serves no request itself.
//
// Apps do not use it directly: they call cmd.Main, which also plays the worker.
//
// The workers started from one binary and one conf are a generation. A reload
// prepares a new generation beside the serving one and switches only once all of
// its workers are ready, so a reload that fails changes nothing. An upgrade is a
// reload after which the master executes the new binary and hands it every
// descriptor, having first seen a trial copy accept them.
//
// A generation has a slot for each of its workers. When a worker dies its slot is
// vacant, and the master fills it with a new process of the same generation.
//
// One goroutine owns all that the master knows. Signals, requests and workers' messages reach it
// as events, and after each it works out afresh what is due.
//
// All of that needs Linux. For debuggers and for other systems there is also a server
// that is one process, with the worker on a goroutine: see package single.
//
// Start reading at loop and advance in master.go. change.go tells how a start, a
// reload and an upgrade proceed, supervise.go how workers are replaced, and package
// workermsg what the master and a worker say to each other. What a conf names is
// opened by package resource.
package master
