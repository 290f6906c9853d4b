package httpserver

// A Protocol reads requests, calls the app and writes answers. What it needs for that it keeps in its
// own [Session], and all else it asks of the [Conn].
type Protocol interface {
	// Open takes over a connection that has been greeted. ahead is what the greeting has read of the first request.
	Open(c *Conn, http2 bool, ahead []byte) Session
	// Route returns the pattern that a request matches, for the slow log. The path is as the client wrote it.
	Route(method, host, path string) string
}

// A Session is a protocol's side of one connection.
type Session interface {
	// Serve is called after Open, and again each time that the connection comes back from being parked.
	// It must see to it, on this goroutine or another, that the connection is parked or released.
	Serve()
}

// A Multiplexer is a Session with several requests at once. Only it knows whether all of them wait
// for the client, which a full worker needs to know. The connection's mutex is held during each call.
type Multiplexer interface {
	Session
	// StalledSince returns since when every request has waited for the client, or zero if one does not.
	StalledSince() Instant
	// BlameClient comes before an eviction, and gives the requests that wait the status of a timeout.
	BlameClient()
}
