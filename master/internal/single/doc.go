// Package single is a server that is one process.
package single
