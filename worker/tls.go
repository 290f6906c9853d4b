package worker

import (
	"crypto/tls"

	"github.com/prong/prong/worker/internal/lifecycle"
)

// ConfigureTLS calls fn at once with the TLS config of the conf's unnamed server, which has the conf's
// certificates and NextProtos. fn may change any of it. A server whose app sets Certificates,
// GetCertificate or GetConfigForClient needs no ssl_certificate.
//
// ssl_verify_client holds whatever fn does, and "h2" is offered only with "http2 on". Sessions resume
// on every worker, unless fn disables tickets or gives them keys or a WrapSession of its own.
//
// It belongs in setup, which fails if the server has no ssl listener, or ends up with no certificate.
// Under workertest.Start, which serves no TLS, fn is not called.
func (w *Worker) ConfigureTLS(fn func(*tls.Config)) { w.runtime().Unnamed().ConfigureTLS(fn) }

// ConfigureTLS is [Worker.ConfigureTLS] for this server.
func (s *Server) ConfigureTLS(fn func(*tls.Config)) { (*lifecycle.Server)(s).ConfigureTLS(fn) }
