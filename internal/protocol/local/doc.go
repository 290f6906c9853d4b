// Package local joins the master's half and the worker's half of a server that is one process.
//
// Packages master and worker do not import each other, here no more than elsewhere: package cmd
// gives the master a function that runs the worker, and the master calls it with a [Link]. From
// there on the two exchange the messages of package workermsg as usual, but for Start, Reopen and
// Heartbeat, which one process has no use for.
//
// A [Visit] is how package cmd gives package worker the running server, for one of the app's verbs.
package local
