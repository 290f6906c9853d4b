package fast

import (
	"errors"
	"io"
	"path"
	"runtime"

	"github.com/prong/prong/internal/sys"
)

// A falseBody is the panic that ends a handler whose streamed body has failed inside one of fasthttp's
// getters. Those have no error to return: PostBody gives the error's text as the body, and FormValue
// gives nothing. The handler would store that.
type falseBody struct{ cause error }

func (f falseBody) Error() string { return "the request's body cannot be read: " + f.cause.Error() }
func (f falseBody) Unwrap() error { return f.cause }

// stopIfHidden follows a read of a streamed body, and does not return if the app would never see that it failed.
//
// fasthttp reads for a getter just as it does for a caller that gets the error, so only the stack tells
// them apart. A panic would kill the worker on a goroutine that [server.call] does not guard, and any
// client could cause it. There the goroutine is ended instead.
func stopIfHidden(err error) {
	if err == nil || errors.Is(err, io.EOF) {
		return
	}
	hidden := false
	for _, frame := range sys.Callers() {
		switch path.Base(frame.Function) {
		case "fasthttp.(*Request).Body", "fasthttp.(*Request).bodyBytes", "fasthttp.(*Request).SwapBody",
			"fasthttp.(*Request).PostArgs", "fasthttp.(*Request).String", "fasthttp.(*RequestCtx).FormValue":
			hidden = true
		case "fast.(*server).call":
			if hidden {
				panic(falseBody{err})
			}
		}
	}
	if hidden {
		runtime.Goexit()
	}
}

// A handlersBody is a streamed body as a fasthttp handler is given it.
type handlersBody struct{ from io.Reader }

func (b handlersBody) Read(p []byte) (int, error) {
	n, err := b.from.Read(p)
	stopIfHidden(err)
	return n, err
}
