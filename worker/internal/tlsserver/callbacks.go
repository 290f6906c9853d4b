package tlsserver

import (
	"crypto/tls"
	"errors"
	"fmt"
	"runtime/debug"
)

var errNothingToShow = errors.New("there is no certificate for this client")

// completeCertificates has c ask the app's GetCertificate first, and then choose among its Certificates.
func (s *Server) completeCertificates(c *tls.Config) {
	ofApp, listed := c.GetCertificate, c.Certificates
	var byName certificateFunc
	if s.byName != nil && c.NameToCertificate == nil && len(listed) == len(s.listed) && &listed[0] == &s.listed[0] { //nolint:staticcheck // an app may still set it
		byName = s.byName
	}
	if ofApp == nil && len(listed) > 0 {
		c.GetCertificate = byName
		return
	}
	c.GetCertificate = func(hello *tls.ClientHelloInfo) (certificate *tls.Certificate, err error) {
		defer s.report("GetCertificate", hello, &err)
		if ofApp != nil {
			certificate, err = ofApp(hello)
		}
		switch {
		case certificate != nil || err != nil:
			return certificate, err
		case len(listed) == 0:
			return nil, errNothingToShow
		case byName != nil:
			return byName(hello)
		}
		return nil, nil // crypto/tls chooses
	}
}

// askForConfig calls the app's GetConfigForClient.
func (s *Server) askForConfig(hello *tls.ClientHelloInfo) (c *tls.Config, err error) {
	defer s.report("GetConfigForClient", hello, &err)
	return s.config.GetConfigForClient(hello)
}

// report is deferred around a callback of the app's. It turns a panic into an error, and logs either,
// since the client is told only "internal error".
func (s *Server) report(callback string, hello *tls.ClientHelloInfo, err *error) {
	cause := recover()
	if cause == nil && *err == nil {
		return
	}
	const longestName = 255
	about := []any{"callback", callback, "server_name", hello.ServerName[:min(len(hello.ServerName), longestName)], "client", hello.Conn.RemoteAddr().String()}
	if cause == nil {
		if skipped, due := s.failures.Admit(); due {
			s.Log.Warn("a TLS callback failed", append(about, "error", *err, "skipped", skipped)...)
		}
		return
	}
	*err = fmt.Errorf("%s panicked: %v", callback, cause)
	if skipped, due := s.panics.Admit(); due {
		s.Log.Error("a TLS callback panicked", append(about, "panic", fmt.Sprint(cause), "skipped", skipped, "stack", string(debug.Stack()))...)
	}
}
