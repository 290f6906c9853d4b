// Package integration holds the tests that build real binaries and drive them as
// processes. The apps that they build are under testdata and cmd.
package integration
