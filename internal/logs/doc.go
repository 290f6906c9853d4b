// Package logs writes the error log and the access log. Package resource opens their files, and its
// logs.go says how to add a kind of log.
//
// Several processes append to the same files, so every write holds whole lines
// only. Text that came from a client cannot end a line or reach a terminal as a
// control sequence: it is escaped.
package logs
