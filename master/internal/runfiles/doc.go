// Package runfiles is the pid file and the control socket, by which the verbs find a server.
package runfiles
