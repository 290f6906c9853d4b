package cluster

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// Config is the cluster directive, and the zones that it works on.
type Config struct {
	URL      string        // holds secrets
	Name     string        // hosts with the same name share a stream
	MaxStale time.Duration // how long a host trusts its caches while it is cut off or another is silent; 0 is for ever
	History  int           // entries that the stream keeps

	CAFile, CertFile, KeyFile string // PEM, all optional

	Backlog *zone.Zone // writes on their way to Redis; evicts the oldest
	Relay   *zone.Zone // the relay's lock and place; never full
	Caches  []Cache
	Remote  []string // the names of those that have `remote on`
	Local   []string // the names of the other caches, which have `cluster off`
	Log     *slog.Logger
}

// Cache names a cache and its zones.
type Cache = l2.Cache

func (c *Config) stream() string { return "prong:" + c.Name }

// block is how long one read waits for news. Each read that ends tells the host that
// it has missed nothing, which it needs to learn well within MaxStale.
func (c *Config) block() time.Duration {
	if c.MaxStale > 0 {
		return min(time.Second, c.MaxStale/4)
	}
	return time.Second
}

// CheckFiles reads the certificate files. To a running node, a bad one is only an outage.
func (c *Config) CheckFiles() error { return c.loadTLS(new(tls.Config)) }

// loadTLS reads the certificate files into t.
func (c *Config) loadTLS(t *tls.Config) error {
	if c.CAFile != "" {
		pem, err := os.ReadFile(c.CAFile)
		if err != nil {
			return fmt.Errorf("ca: %w", err)
		}
		t.RootCAs = x509.NewCertPool()
		if !t.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("ca: %s holds no PEM certificate", c.CAFile)
		}
	}
	if c.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
		if err != nil {
			return fmt.Errorf("cert %s and key %s: %w", c.CertFile, c.KeyFile, err)
		}
		t.Certificates = []tls.Certificate{pair}
	}
	return nil
}
