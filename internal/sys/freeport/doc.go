// Package freeport finds a loopback port for a test's server, which another process will listen on.
package freeport
