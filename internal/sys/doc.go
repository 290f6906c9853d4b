// Package sys holds what shared memory needs and Go does not offer: typed views of a mapping,
// futexes, memory fences and a clock that all processes agree on. The files named socket*.go hold the
// HTTP server's system calls, most of which pass Go's scheduler by: see [Preemption] for what that costs.
//
// It is also where systems differ. A build for anything but Linux is portable: it runs in one process.
// The tag prong_portable selects the same code on Linux, so that tests can run it. Throughout the
// module, the files whose names end in _portable.go stand in for those that need Linux.
package sys
