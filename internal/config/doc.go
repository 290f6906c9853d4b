// Package config reads a conf file into every setting that the master and the
// workers go by. Package conf is the part of it that users see.
//
// The tables of directive.go drive parsing, defaults and printing alike, and
// source.go is the parser's only view of files and variables, which is what lets
// a worker read the very conf that its master did.
package config
