// Package resource opens what a conf names. The master, a server that is one process and package
// workertest all do that here, and nowhere else.
//
//	log files      logs.go, which says how to add a kind
//	sockets        listen.go opens one; sockets.go keeps a master's across reloads
//	zones          zones.go
//	state files    package state, below this one
//	the user       user.go
//	certificates   certificates.go
//
// check.go tries as much of that as changes nothing, for the verb check and before each start or reload.
package resource
