package main

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
)

// A folder holds what the workers share. Only the renewer writes to it.
type folder string

const (
	accountFile  = "account.key"
	certFile     = "certificate.pem" // with its key, so that nobody reads one without the other
	nextKeyFile  = "next.key"
	progressFile = "progress.json"
)

func challengeFile(name string) string { return url.QueryEscape(name) + ".challenge" }

func (f folder) path(name string) string { return filepath.Join(string(f), name) }

// read calls parse with the file's bytes, unless there is no such file.
func (f folder) read(name string, parse func([]byte) error) error {
	data, err := os.ReadFile(f.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if err := parse(data); err != nil {
		return fmt.Errorf("%s: %w", f.path(name), err)
	}
	return nil
}

// write replaces a file at one stroke, with one that only its owner can read.
func (f folder) write(name string, data []byte) error {
	temp, err := os.CreateTemp(string(f), "temp")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = temp.Write(data)
	if err := errors.Join(err, temp.Sync(), temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), f.path(name))
}

// certificate returns nil if there is none yet.
func (f folder) certificate(name string) (cert *tls.Certificate, err error) {
	err = f.read(name, func(data []byte) error {
		cert, err = parseCertificate(data)
		return err
	})
	return cert, err
}

func (f folder) saveCertificate(name string, key crypto.PrivateKey, chain [][]byte) (*tls.Certificate, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	data := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	for _, der := range chain {
		data = append(data, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	cert, err := parseCertificate(data)
	if err != nil {
		return nil, err
	}
	return cert, f.write(name, data)
}

func parseCertificate(data []byte) (*tls.Certificate, error) {
	cert, err := tls.X509KeyPair(data, data)
	if err != nil {
		return nil, err
	}
	return &cert, nil
}

// key makes and saves a key if there is none yet.
func (f folder) key(name string) (key *ecdsa.PrivateKey, err error) {
	err = f.read(name, func(der []byte) error {
		key, err = x509.ParseECPrivateKey(der)
		return err
	})
	if key != nil || err != nil {
		return key, err
	}
	if key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return nil, err
	}
	der, err := x509.MarshalECPrivateKey(key)
	if err != nil {
		return nil, err
	}
	return key, f.write(name, der)
}

func (f folder) progress() (p progress, err error) {
	err = f.read(progressFile, func(data []byte) error { return json.Unmarshal(data, &p) })
	return p, err
}

func (f folder) saveProgress(p progress) error {
	data, err := json.Marshal(p)
	if err != nil {
		return err
	}
	return f.write(progressFile, data)
}

// tidy removes the files of a finished order. The order goes before its key, without which it is of no use.
func (f folder) tidy(names []string) error {
	for _, name := range names {
		os.Remove(f.path(challengeFile(name))) // there is none for a name that the CA already knew as ours
	}
	if err := os.Remove(f.path(progressFile)); err != nil {
		return err
	}
	return os.Remove(f.path(nextKeyFile))
}
