package main

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"golang.org/x/crypto/acme"
)

// A renewer keeps the certificate in its folder fresh. It remembers nothing itself, so a worker can
// take up an order where another has left it. Calls must not overlap, which EveryOnOne sees to.
type renewer struct {
	ca    string
	names []string
	files folder
	log   *slog.Logger
}

// progress is how far the next certificate has come.
type progress struct {
	Names    []string
	OrderURL string
	Failures int
	NextTry  time.Time
}

// isDue reports whether a certificate is missing, lacks a name, or is in the last third of its life.
func (r renewer) isDue(cert *tls.Certificate) bool {
	if cert == nil {
		return true
	}
	lacks := func(name string) bool { return cert.Leaf.VerifyHostname(name) != nil }
	life := cert.Leaf.NotAfter.Sub(cert.Leaf.NotBefore)
	return slices.ContainsFunc(r.names, lacks) || time.Until(cert.Leaf.NotAfter) < life/3
}

func (r renewer) renewIfDue(ctx context.Context) error {
	if cert, err := r.files.certificate(certFile); err != nil || !r.isDue(cert) {
		return err
	}
	p, err := r.files.progress()
	if err != nil {
		return err
	}
	if !slices.Equal(p.Names, r.names) {
		p = progress{Names: r.names}
	}
	if time.Now().Before(p.NextTry) {
		return nil
	}
	// A disk that could not record a failure must stop us before we ask the CA.
	if err := r.files.saveProgress(p); err != nil {
		return err
	}

	r.log.Info("getting a certificate", "names", r.names)
	err = r.renew(ctx, &p)
	if err == nil {
		r.log.Info("got a certificate", "names", r.names)
		return r.files.tidy(r.names)
	}
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err() // no fault of the CA's
	}
	asked, _ := acme.RateLimit(err)
	wait := max(2*time.Minute<<min(p.Failures, 7), asked)
	p.Failures, p.NextTry = p.Failures+1, time.Now().Add(wait)
	return errors.Join(fmt.Errorf("no new certificate, next try in %v: %w", wait, err), r.files.saveProgress(p))
}

func (r renewer) renew(ctx context.Context, p *progress) error {
	accountKey, err := r.files.key(accountFile)
	if err != nil {
		return err
	}
	key, err := r.files.key(nextKeyFile)
	if err != nil {
		return err
	}
	csr, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{DNSNames: r.names}, key)
	if err != nil {
		return err
	}
	client := &acme.Client{DirectoryURL: r.ca, Key: accountKey, RetryBackoff: retryBadNonce}
	_, err = client.Register(ctx, &acme.Account{}, acme.AcceptTOS)
	if err != nil && !errors.Is(err, acme.ErrAccountAlreadyExists) {
		return err
	}

	order, err := r.order(ctx, client, p)
	if err != nil {
		return err
	}
	for _, url := range order.AuthzURLs {
		if err := r.authorize(ctx, client, url); err != nil {
			return err
		}
	}
	if order, err = client.WaitOrder(ctx, p.OrderURL); err != nil {
		return err
	}
	var chain [][]byte
	if order.Status == acme.StatusValid { // issued to a worker that did not live to save it
		chain, err = client.FetchCert(ctx, order.CertURL, true)
	} else {
		chain, _, err = client.CreateCertFromOrder(ctx, order, csr, true)
	}
	if err != nil {
		return err
	}

	cert, err := r.files.saveCertificate(certFile, key, chain)
	if err == nil && r.isDue(cert) { // or we would order again every second
		p.OrderURL = ""
		return errors.New("the CA's certificate is already due for renewal")
	}
	return err
}

// order returns the order that was begun earlier, or a new one if that has failed or is gone.
func (r renewer) order(ctx context.Context, client *acme.Client, p *progress) (*acme.Order, error) {
	if p.OrderURL != "" {
		order, err := client.GetOrder(ctx, p.OrderURL)
		refusal, ok := errors.AsType[*acme.Error](err)
		gone := ok && refusal.StatusCode < 500 && refusal.StatusCode != http.StatusTooManyRequests
		if !gone && (err != nil || order.Status != acme.StatusInvalid) {
			return order, err
		}
	}
	order, err := client.AuthorizeOrder(ctx, acme.DomainIDs(r.names...))
	if err != nil {
		return nil, err
	}
	p.OrderURL = order.URI
	return order, r.files.saveProgress(*p)
}

// authorize proves that one name is ours, by a certificate that any worker can show to the CA.
func (r renewer) authorize(ctx context.Context, client *acme.Client, url string) error {
	authz, err := client.GetAuthorization(ctx, url)
	if err != nil || authz.Status == acme.StatusValid {
		return err
	}
	name := authz.Identifier.Value
	i := slices.IndexFunc(authz.Challenges, func(c *acme.Challenge) bool { return c.Type == "tls-alpn-01" })
	if i < 0 {
		return fmt.Errorf("the CA offers no tls-alpn-01 challenge for %s", name)
	}
	if challenge := authz.Challenges[i]; challenge.Status == acme.StatusPending {
		proof, err := client.TLSALPN01ChallengeCert(challenge.Token, name)
		if err != nil {
			return err
		}
		if _, err := r.files.saveCertificate(challengeFile(name), proof.PrivateKey, proof.Certificate); err != nil {
			return err
		}
		if _, err := client.Accept(ctx, challenge); err != nil {
			return err
		}
	}
	_, err = client.WaitAuthorization(ctx, url)
	return err
}

// retryBadNonce repeats only what a healthy CA refuses now and then. By default the library would
// also go on asking one that is failing or has set a limit.
func retryBadNonce(n int, _ *http.Request, resp *http.Response) time.Duration {
	if n > 5 || resp.StatusCode != http.StatusBadRequest {
		return 0
	}
	return 100 * time.Millisecond
}
