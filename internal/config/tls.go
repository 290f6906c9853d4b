package config

import (
	"errors"
	"fmt"
	"slices"
)

// TLS is a server's ssl_* directives. They apply to its listeners that have SSL.
type TLS struct {
	// Certificates and Keys are paths, which pair up by position. With no pair, the app
	// has to supply the certificates.
	Certificates, Keys []string

	VerifyClient VerifyClient
	ClientCAs    string // the path of the authorities; set if VerifyClient needs them
}

// VerifyClient is the argument of ssl_verify_client.
type VerifyClient string

// What a server asks of its clients.
const (
	VerifyOff          VerifyClient = "off"            // no certificate
	VerifyOn           VerifyClient = "on"             // a certificate that one of ClientCAs has signed
	VerifyOptional     VerifyClient = "optional"       // such a certificate, or none
	VerifyOptionalNoCA VerifyClient = "optional_no_ca" // any certificate, or none: the app judges it
)

// maxCertificates bounds what the master sends each worker for one server.
const maxCertificates = 10_000

// UsesTLS reports whether any of the server's listeners has SSL.
func (s *Server) UsesTLS() bool {
	return slices.ContainsFunc(s.Listen, func(l Listen) bool { return l.SSL })
}

func verifyClient(field *VerifyClient) value {
	return one(func(arg string) error {
		*field = VerifyClient(arg)
		if !slices.Contains([]VerifyClient{VerifyOff, VerifyOn, VerifyOptional, VerifyOptionalNoCA}, *field) {
			return fmt.Errorf("%.40q is not on, off, optional or optional_no_ca", arg)
		}
		return nil
	}, func() string { return string(*field) })
}

// paths is a directive that adds a certificate or a key at each use.
func (p *parser) paths(field *[]string) value {
	return value{min: 1, max: 1, set: func(args []string) error {
		if len(*field) == maxCertificates {
			return fmt.Errorf("more than %d in one block", maxCertificates)
		}
		path, err := p.parsePath(args[0])
		*field = append(*field, path)
		return err
	}, show: func() (lines []string) {
		for _, path := range *field {
			lines = append(lines, words(path))
		}
		return lines
	}}
}

func (p *parser) checkCertificates(s *Server, listen position) error {
	certificates, keys := len(s.TLS.Certificates), len(s.TLS.Keys)
	switch {
	case certificates == 0 && keys == 0:
		p.noticeAt(listen, "listen: ssl has no ssl_certificate, so the app must supply certificates with ConfigureTLS")
	case certificates == 0 || keys == 0:
		return errors.New("listen: ssl needs both ssl_certificate and ssl_certificate_key")
	case certificates != keys:
		return fmt.Errorf("listen: ssl needs one ssl_certificate_key for each ssl_certificate, in the same order, and has %d for %d", keys, certificates)
	}
	return nil
}

// checkVerifyClient makes sure that a conf which seems to check clients does so.
func (p *parser) checkVerifyClient(b *serverBlock) error {
	mode := b.TLS.VerifyClient
	if mode != VerifyOn && mode != VerifyOptional {
		return nil
	}
	verify, _ := b.useOf("ssl_verify_client")
	if b.TLS.ClientCAs == "" {
		return verify.at.errorf("ssl_verify_client: %s needs ssl_client_certificate, the authorities that sign the clients' certificates", mode)
	}
	plain := slices.IndexFunc(b.Listen, func(l Listen) bool { return !l.SSL })
	if mode != VerifyOn || plain < 0 {
		return nil
	}
	cure := `move it to another server, which has "ssl_verify_client off;"`
	if !b.UsesTLS() {
		cure = fmt.Sprintf(`write "ssl_verify_client off;" in %s`, b.Title())
	}
	return p.newRule(verify.at.errorf("ssl_verify_client: anybody can connect to %s, which has no ssl: add ssl to that listen, or %s", b.Listen[plain], cure))
}

// checkTLSHasEffect refuses an ssl_* line that does nothing, which is how a forgotten "ssl" or
// ssl_verify_client shows. One in http need only have an effect in one of the servers that inherit it.
func (p *parser) checkTLSHasEffect() error {
	for _, name := range []string{"ssl_certificate", "ssl_certificate_key", "ssl_verify_client", "ssl_client_certificate"} {
		isUsedFromHTTP := slices.ContainsFunc(p.servers, func(b *serverBlock) bool {
			l, ok := b.useOf(name)
			return ok && l.isInherited && b.whyUnused(name) == ""
		})
		for _, b := range p.servers {
			l, ok := b.useOf(name)
			if why := b.whyUnused(name); ok && why != "" && (!l.isInherited || !isUsedFromHTTP) {
				return p.newRule(l.at.errorf("%s has no effect in %s, %s, or remove this line", name, b.Title(), why))
			}
		}
	}
	return nil
}

// whyUnused says why the server has no use for an ssl_* directive, with the cure, or else nothing.
// "ssl_verify_client off" shows that no check is expected, so it may stand anywhere.
func (b *serverBlock) whyUnused(name string) string {
	_, isVerifyChosen := b.useOf("ssl_verify_client")
	switch {
	case name == "ssl_verify_client" && b.TLS.VerifyClient == VerifyOff:
	case !b.UsesTLS():
		return "where no listen has ssl: add ssl to one"
	case name == "ssl_client_certificate" && !isVerifyChosen:
		return `where no client is asked for a certificate: add "ssl_verify_client on;"`
	}
	return ""
}
