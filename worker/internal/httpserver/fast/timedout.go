package fast

import (
	"unsafe"

	"github.com/valyala/fasthttp"
)

// HasTimedOut reports whether fasthttp has abandoned ctx after a time-out. Any goroutine may ask.
func HasTimedOut(ctx *fasthttp.RequestCtx) bool { return timedOutField.In(unsafe.Pointer(ctx)).Load() }
