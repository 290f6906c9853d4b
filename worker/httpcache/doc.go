// Package httpcache caches whole HTTP answers, for all of a host's workers:
//
//	pages, err := httpcache.New(w, "pages") // the conf's "cache pages { ... }"
//	if err != nil {
//		return err
//	}
//	w.Use(pages.Middleware) // or, for net/http: w.HandleHTTP(pages.Handler(mux))
//
// It is a shared cache by RFC 9111. The handler decides by its headers, such as
// "Cache-Control: public, max-age=60", and tags an answer with Surrogate-Key or Cache-Tag.
// An answer that says nothing is not stored. docs/response-cache.md has the rules.
package httpcache

// A request passes these files in turn:
//
//	fasthttp.go, nethttp.go  the adaptors, which alone know a server
//	key.go                   the key of its URL
//	begin.go                 a stored answer, or else a fetch
//	find.go                  where its variant lies
//	claim.go                 waiting for another's load, or winning the right to store
//	fetch.go                 what becomes of the handler's answer, by its head
//	collect.go               its body, on the way to the store
//	large.go                 how many large bodies may be on that way
//	store.go                 whether it becomes a page, and how the claim ends
//	reply.go                 what the client is sent
//
// What HTTP allows is decided in package httprules.
