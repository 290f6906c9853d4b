package lifecycle

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/worker/internal/httpserver/nethttp"
	"github.com/prong/prong/worker/internal/tlsserver"
)

// tlsConfigs returns the TLS settings of each server that has an ssl listener, by name, given the
// files that the master has read. It returns nil if the conf's TLS is not used.
func tlsConfigs(cfg *config.Config, files map[string]*workermsg.TLS) (map[string]*tlsserver.Settings, error) {
	if cfg.IsForTest {
		return nil, nil
	}
	all := make(map[string]*tlsserver.Settings)
	for _, s := range cfg.Servers {
		if !s.UsesTLS() {
			continue
		}
		settings, err := tlsserver.FromConf(&s, files[s.Name], s.HTTP2 && nethttp.HasHTTP2())
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.Title(), err)
		}
		all[s.Name] = settings
	}
	return all, nil
}

// ConfigureTLS calls fn with the server's config, unless the runtime has no TLS at all.
func (s *Server) ConfigureTLS(fn func(*tls.Config)) {
	var settings *tlsserver.Settings
	s.change("ConfigureTLS", func() error {
		if fn == nil {
			return errors.New("the function is nil")
		}
		all := s.runtime.env.TLS
		if settings = all[s.conf.Name]; settings == nil && all != nil {
			return errors.New(`no listen of this server has ssl: write "listen ADDRESS ssl;"`)
		}
		return nil
	})
	if settings != nil {
		fn(settings.Config) // not under the lock, as it may call the worker
	}
}

// buildTLS follows setup. It returns nil for a server without TLS.
func (s *Server) buildTLS(log *slog.Logger, forHTTP bool) (*tlsserver.Server, error) {
	settings := s.runtime.env.TLS[s.conf.Name]
	if settings == nil {
		return nil, nil
	}
	return tlsserver.New(settings, tlsserver.Options{Context: s.runtime.ctx, Log: log, Zone: s.runtime.env.Zones[config.JobsZone], ForHTTP: forHTTP})
}
