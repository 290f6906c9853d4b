// Package processes tests shm, ipc and mlcache across real processes, with no master. The children
// are this package's test binary, built again with failpoints.
package processes
