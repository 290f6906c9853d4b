package httpserver_test

import "runtime"

// liveHeap is for tests that do not run in parallel.
func liveHeap() int {
	runtime.GC()
	runtime.GC() // a pool keeps its items through one
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}
