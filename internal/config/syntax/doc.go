// Package syntax reads and writes the words of a conf file: its encoding,
// statements, quotes, variables, sizes and times. It knows no directive.
package syntax
