// Package changes finds the values that a cache has handed out and a caller has then changed. It is for
// development and tests, and a cache uses it only if its worker asks.
//
// A value is walked once, while the goroutine that decoded it is the only one to have it. The walk lists
// the spans of memory that its callers will share, and a check hashes those bytes again. Walking or
// encoding the value a second time was rejected: a caller may be changing it at that moment, under a
// lock of its own, and to range over such a map or follow a half-written interface ends the process.
// Reading bytes cannot. It also runs no code of the app's, and knows nothing of NaN or of a map's order.
//
// So what is found is a write that leaves other bytes, even if the value means the same as before.
// What might change rightly is not listed: fields.go has those rules.
//
// spans.go has the walk, and finder.go says when a value is checked and how it is reported.
package changes
