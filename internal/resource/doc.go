// Package resource opens what a conf names.
package resource
