package cacheopt

import (
	"time"

	"github.com/prong/prong/internal/l2"
)

// Rules take the place of a cache's codec where its values say for themselves how they may be used, as
// the answers of an HTTP server do. They are called on any goroutine.
type Rules[V any] interface {
	// Encode fills in the value and the shape of r, with memory of its own, or makes r a not-found.
	Encode(value V, r *l2.Record)
	// Decode reads a record of any shape, or a not-found. The value may point into the record.
	Decode(r *l2.Record) (V, bool)
	// Admit completes a decoded value on its way from L2 or another host to a caller. One that it
	// refuses counts as absent. Peek and Previous give values as they were decoded.
	Admit(key string, value V) (V, bool)
	// StaleFor is how much longer a value may be served whose entry expired that long ago.
	StaleFor(value V, overdue time.Duration) time.Duration
	// IsOutage reports whether a stale value may stand in for a loader's error. Any other error drops the entry.
	IsOutage(err error) bool
	// MayShare reports whether the callers who waited for a load may take its value. If not, each loads
	// for itself, as after NoStore. The value is stored all the same, and they find it if it has not expired.
	MayShare(value V) bool
}

// UseRules gives a cache of V its rules.
func UseRules[V any](rules Rules[V]) Option {
	return Func(func(c *Config) error {
		c.Rules = rules
		return nil
	})
}
