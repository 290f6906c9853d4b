// Package httprules is what RFC 9111 and its companions let a shared cache do. It knows no server and
// no store: each function takes headers and gives a decision.
//
//	judge.go     whether an answer may be stored, and on which terms
//	control.go   reading Cache-Control, and RFC 9213's CDN-Cache-Control
//	variant.go   whether a stored answer may go to a request
//	validate.go  asking whether a stored answer is still good
//	cut.go       the 304 or the range that a request asks for
//	stored.go    which of an answer's headers are kept, and its tags
//	syntax.go    lists, dates and counts of seconds
//
// docs/response-cache.md says where the rules are stricter than the RFC.
package httprules
