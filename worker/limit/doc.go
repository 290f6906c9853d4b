// Package limit limits rates and concurrency exactly, over all the processes that share a zone.
//
// A [Limiter] keeps its keys in a zone, so a limit of 100 is 100 on any number of workers, and through
// reloads. [Limiter.Allow] limits how often something happens, and [Limiter.Acquire] how many are in progress.
// The slots of a process that dies are free again within 100 ms. [Limiter.Middleware] and [Limiter.Handler]
// apply both to requests.
//
// A limiter needs only a zone, so it works without a master too. Limits are for one host. See docs/limits.md.
package limit
