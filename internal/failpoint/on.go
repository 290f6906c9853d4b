//go:build failpoints

package failpoint

import "sync/atomic"

var hook atomic.Pointer[func(step string)]

// Set makes every later Hit call f.
func Set(f func(step string)) { hook.Store(&f) }

// Hit marks a step.
func Hit(step string) {
	if f := hook.Load(); f != nil {
		(*f)(step)
	}
}
