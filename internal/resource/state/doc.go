// Package state carries zones from a server's stop to its next start, in the files that the conf
// names with state=PATH. Package statefile has the format; this one decides when a file may be believed.
//
// The rule is that a file exists only while no zone that it describes can change:
//
//	start:  Files.Claim -> Restore -> Consume -> the workers run ... and exit -> Files.Save  :stop
//	                                  ^ the file is gone, on disk too            ^ it appears, whole
//
// A server that is killed anywhere between the two marks leaves no file, and the next starts cold.
// Keeping the file until the next one is ready would be warmer, but would bring back all that was
// deleted or replaced since it was saved.
//
// A file can still be outdated by a server that ran without knowing of it. Restore sees that when
// another zone's file is from a later stop, and record.go has another sign. A server therefore
// takes the steps above through Begin and Files.Stop in server.go, which keep that record.
package state
