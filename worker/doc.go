// Package worker is what an app sees of the process that it serves in.
//
// An app is a setup function, which runs in every worker before that accepts a
// connection. It asks the [Worker] for caches and zones, and gives it routes and
// timers:
//
//	func main() { cmd.Main(setup) }
//
//	func setup(w *worker.Worker) error {
//		w.Handle("GET /hello/{name}", func(ctx *fasthttp.RequestCtx) {
//			fmt.Fprintln(ctx, "hello,", worker.Param(ctx, "name"))
//		})
//		return nil
//	}
//
// Code that was written for net/http is given to [Worker.HandleHTTP] instead.
//
// Workers are processes. They share no variable: what they have in common is in
// zones, caches and events.
//
// An error or panic in setup fails the start or reload. A panic in a handler is
// logged and answered with 500; [Stream] and [Guard] do as much for code that
// fasthttp runs on other goroutines. A worker that is being replaced finishes its
// requests first, and their contexts stay live meanwhile.
//
// Package workertest runs a setup inside a test, or the whole app under a master.
package worker
