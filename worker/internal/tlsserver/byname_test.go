package tlsserver

import (
	"crypto/tls"
	"fmt"
	"net"
	"testing"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestAmongManyCertificatesAClientGetsTheOneThatCryptoTLSWouldChoose(t *testing.T) {
	names := []string{"first.test", "a.shop.test", "*.shop.test", "b.shop.test", "Upper.test"}
	for i := range 300 {
		names = append(names, fmt.Sprintf("site%d.test", i))
	}
	files := new(workermsg.TLS)
	for _, name := range names {
		certificate, key := harness.Certificate(t, name)
		files.Add(workermsg.KeyPair{Certificate: certificate, Key: key})
	}
	settings, err := FromConf(&config.Server{TLS: config.TLS{Certificates: names, VerifyClient: config.VerifyOff}}, files, false)
	must.OK(t, err)
	_, err = New(settings, Options{Zone: newZone(t)})
	must.OK(t, err)
	ours := settings.Config
	plain := &tls.Config{Certificates: ours.Certificates}

	shown := func(server *tls.Config, name string) string {
		near, far := net.Pipe()
		defer near.Close()
		go func() {
			defer far.Close()
			_ = tls.Server(far, server).Handshake() // the client reports a failure
		}()
		client := tls.Client(near, &tls.Config{ServerName: name, InsecureSkipVerify: true})
		must.OK(t, client.Handshake())
		return client.ConnectionState().PeerCertificates[0].Subject.CommonName
	}
	for name, want := range map[string]string{
		"": "first.test", "unknown.test": "first.test", "shop.test": "first.test", "x.y.shop.test": "first.test",
		"a.shop.test": "a.shop.test", "b.shop.test": "*.shop.test", "C.Shop.test": "*.shop.test",
		"upper.test": "Upper.test", "site299.test": "site299.test",
	} {
		must.Equal(t, shown(ours, name), want)
		must.Equal(t, shown(plain, name), want)
	}
}
