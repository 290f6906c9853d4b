package resource

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
)

// ReadCertificates reads and checks the TLS files of each server that has an ssl listener, and
// returns them by the server's name.
func ReadCertificates(cfg *config.Config) (map[string]*workermsg.TLS, error) {
	all := map[string]*workermsg.TLS{}
	for _, s := range cfg.Servers {
		if !s.UsesTLS() {
			continue
		}
		files, err := readTLS(s.TLS)
		if err != nil {
			return nil, inServer(s, err)
		}
		all[s.Name] = files
	}
	return all, nil
}

// inServer says which server an error is about, unless that is the unnamed one.
func inServer(s config.Server, err error) error {
	if s.Name == "" {
		return err
	}
	return fmt.Errorf("%s: %w", s.Title(), err)
}

func readTLS(paths config.TLS) (files *workermsg.TLS, err error) {
	files = new(workermsg.TLS)
	for i, certificate := range paths.Certificates {
		pair, err := readKeyPair(certificate, paths.Keys[i])
		if err != nil {
			return nil, err
		}
		files.Add(pair)
	}
	if paths.ClientCAs != "" && paths.VerifyClient != config.VerifyOff {
		if files.ClientCAs, err = readAuthorities(paths.ClientCAs); err != nil {
			return nil, fmt.Errorf("ssl_client_certificate: %w", err)
		}
	}
	return files, nil
}

func readKeyPair(certificatePath, keyPath string) (pair workermsg.KeyPair, err error) {
	if pair.Certificate, err = os.ReadFile(certificatePath); err != nil {
		return pair, fmt.Errorf("ssl_certificate: %w", err)
	}
	if pair.Key, err = os.ReadFile(keyPath); err != nil {
		return pair, fmt.Errorf("ssl_certificate_key: %w", err)
	}
	if _, err := tls.X509KeyPair(pair.Certificate, pair.Key); err != nil {
		return pair, fmt.Errorf("ssl_certificate %s with the key %s: %w", certificatePath, keyPath, err)
	}
	return pair, nil
}

// readAuthorities returns the certificates of a PEM file, and nothing else that it holds, such as
// the authority's key. It refuses a bad one, which x509.CertPool would skip in silence.
func readAuthorities(path string) (certificates []byte, err error) {
	rest, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	for {
		var block *pem.Block
		block, rest = pem.Decode(rest)
		if block == nil {
			break
		}
		if block.Type != "CERTIFICATE" {
			continue
		}
		if _, err := x509.ParseCertificate(block.Bytes); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		certificates = append(certificates, pem.EncodeToMemory(&pem.Block{Type: block.Type, Bytes: block.Bytes})...)
	}
	if certificates == nil {
		return nil, errors.New(path + " holds no certificate in PEM")
	}
	return certificates, nil
}
