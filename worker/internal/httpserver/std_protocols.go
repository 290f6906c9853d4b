package httpserver

import (
	"io"
	"net"
	"net/http"
)

// Protocols returns the names that a server offers in the TLS handshake, the best first. A client that
// names none of them is refused.
func Protocols(http2 bool) []string {
	if http2 {
		return []string{"h2", "http/1.1", "http/1.0"}
	}
	return []string{"http/1.1", "http/1.0"}
}

// HasHTTP2 reports whether net/http serves HTTP/2 in this process. GODEBUG turns that off, from the
// environment or from the source, and so does a build tag. None can be asked, so this tries it.
func HasHTTP2() bool {
	client, server := net.Pipe()
	defer client.Close()
	std := &http.Server{Protocols: new(http.Protocols)}
	std.Protocols.SetUnencryptedHTTP2(true)
	_ = std.Serve(&oneConn{server, server.LocalAddr()}) // it starts the connection's goroutine, and finds no second one
	if _, err := io.WriteString(client, http2Preface); err != nil {
		return false
	}
	_, err := client.Read(make([]byte, 1)) // of its SETTINGS
	return err == nil
}

const http2Preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
