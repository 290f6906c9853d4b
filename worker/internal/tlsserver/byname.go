package tlsserver

import (
	"crypto/tls"
	"crypto/x509"
	"slices"
	"strings"
)

// chooseByName makes crypto/tls's own choice for a client that names a host: the first certificate
// that suits it, or else the first of all. But it tries only those that have the name, where
// crypto/tls would try each of thousands at every handshake.
func chooseByName(certificates []tls.Certificate) (func(*tls.ClientHelloInfo) (*tls.Certificate, error), error) {
	byName := map[string][]int{}
	for i, c := range certificates {
		leaf := c.Leaf
		if leaf == nil { // under GODEBUG=x509keypairleaf=0
			var err error
			if leaf, err = x509.ParseCertificate(c.Certificate[0]); err != nil {
				return nil, err
			}
		}
		names := slices.Clone(leaf.DNSNames)
		for _, ip := range leaf.IPAddresses {
			names = append(names, ip.String())
		}
		for _, name := range names {
			name = strings.ToLower(name)
			byName[name] = append(byName[name], i)
		}
	}
	return func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		name := strings.ToLower(hello.ServerName)
		_, parent, _ := strings.Cut(name, ".")
		candidates := slices.Concat(byName[name], byName["*."+parent])
		slices.Sort(candidates)
		for _, i := range candidates {
			if hello.SupportsCertificate(&certificates[i]) == nil {
				return &certificates[i], nil
			}
		}
		return &certificates[0], nil
	}, nil
}
