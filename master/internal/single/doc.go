// Package single is the master's half of a server that is one process. It opens what the conf names,
// runs the worker on a goroutine, tells it when to accept and when to drain, and reports on it.
//
// It supervises nothing. There is no heartbeat and no time limit on setup, so a debugger may hold
// the process for as long as it likes. There is no second generation either, and so no reload.
package single
