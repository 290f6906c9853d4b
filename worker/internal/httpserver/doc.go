// Package httpserver is the core of a worker's HTTP server: all that holds for a connection whatever it
// speaks. It accepts and greets connections, keeps the limits and timeouts, logs, counts, and drains.
// Three packages lie beside it:
//
//	socket    listeners, epoll and the goroutines that serve; the core calls it
//	nethttp   a [Protocol]: net/http, for an http.Handler and for all of HTTP/2
//	fast      a [Protocol]: fasthttp, for a fasthttp handler; it hands HTTP/2 to nethttp
//
// A server is made by fast.NewServer or nethttp.NewServer.
//
// # Where to change what
//
//   - A timeout that applies to every protocol: timeouts.go, which names the other two files.
//   - A limit on bodies: bodylimit.go. What a head must be like: head.go. The logs of a request: entry.go.
//
// # The nouns, from the socket up
//
//   - A [Listener] is a listening socket. A [Balance] decides which worker takes its next connection.
//   - A [Wire] is an accepted socket with send_timeout. TLS, where there is any, lies above it.
//   - A [Conn] is a connection. Its comment tells a connection's life, and is the place to start.
//   - A [Session] is what a protocol keeps of a connection.
//   - An [Entry] is what the logs know of a request. The app adds to it through a [Line].
//   - The [Server] owns the connections. A [Pool] is the room that all of a worker's servers share.
//   - A [Handoff] takes a Server's place where the app accepts the connections itself.
//
// # Draining
//
// The Shutdown of fasthttp, and that of net/http, closes idle connections under requests that are on their
// way. Drain closes none that spoke lately. The protocol answers all that a client has sent, and marks the
// last answer with "Connection: close". nethttp/http2conn.go tells how HTTP/2 is drained.
package httpserver
