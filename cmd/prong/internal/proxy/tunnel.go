package proxy

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

// A tunnel is the rest of an exchange that was answered with 101. It copies bytes both ways until both
// sides have ended, or one fails.
//
// Silence is no fault, as a WebSocket may have nothing to say for hours. But a tunnel that is silent is
// closed if one side has ended, or if the worker drains: its client then moves to a new worker, and no
// message is cut in two.
type tunnel struct {
	proxy    *Proxy
	exchange *exchange
	hasMoved atomic.Bool  // bytes have passed since the last look
	writes   atomic.Int32 // that are under way
}

// drainSilence is how long a tunnel of a draining worker must have been silent.
const drainSilence = 5 * time.Second

// wasOffered reports whether the protocols of a 101 are among those of the request's Upgrade.
func wasOffered(chosen []byte, h *fasthttp.RequestHeader) bool {
	var offered words
	for _, line := range h.PeekAll(fasthttp.HeaderUpgrade) {
		offered = offered.add(line)
	}
	protocols := words(nil).add(chosen)
	for _, protocol := range protocols {
		if !offered.has(protocol) {
			return false
		}
	}
	return len(protocols) > 0
}

func (p *Proxy) openTunnel(e *exchange, ctx *fasthttp.RequestCtx) {
	e.stopWatching() // from here on, a client that ends its stream may still be listening
	t := &tunnel{proxy: p, exchange: e}
	e.link.timeout = 0
	_ = e.link.SetReadDeadline(time.Time{}) // the next read reports a closed socket
	ctx.Response.ResetBody()
	ctx.Hijack(t.run)
	ctx.SetUserValue(t, t)
}

// Close is called by fasthttp when it resets the request: after run, or in its place if the 101 was never sent.
func (t *tunnel) Close() error {
	t.exchange.end(false)
	return nil
}

func (t *tunnel) run(client net.Conn) {
	l := t.exchange.link
	ended := make(chan error, 2)
	var copies sync.WaitGroup
	copies.Go(func() {
		err := t.copy(l.text, client, func() { _ = l.SetWriteDeadline(time.Now().Add(t.proxy.dialer.timeout)) }) // the write reports a closed socket
		if refused, ok := errors.AsType[writeError](err); err == nil || ok && !errors.Is(refused.error, os.ErrDeadlineExceeded) {
			l.closeWrite()
			err = nil // an upstream that has gone may have left last words to read
		}
		ended <- err
	})
	copies.Go(func() {
		err := t.copy(client, t.exchange.buffers.reader, func() {}) // send_timeout limits these writes
		if err == nil {
			halfClose(client)
		}
		ended <- err
	})
	t.await(ended)
	t.exchange.abort()
	client.Close()
	copies.Wait()
}

// await returns when the tunnel is to be closed.
func (t *tunnel) await(ended <-chan error) {
	var look <-chan time.Time
	var silence time.Duration // that closes it; zero while none does
	for open, draining := 2, t.proxy.draining; ; {
		select {
		case err := <-ended:
			if open--; open == 0 || err != nil {
				return
			}
			if silence == 0 {
				silence = t.proxy.dialer.timeout
			}
		case <-draining:
			draining, silence = nil, t.proxy.drainSilence
		case <-look:
			if t.writes.Load() == 0 && !t.hasMoved.Load() {
				return
			}
		}
		t.hasMoved.Store(false)
		look = time.After(silence)
	}
}

// copy returns nil at the end of from.
func (t *tunnel) copy(to io.Writer, from io.Reader, beforeWrite func()) error {
	_, err := io.CopyBuffer(writerFunc(func(p []byte) (int, error) {
		t.writes.Add(1)
		defer t.writes.Add(-1)
		defer t.hasMoved.Store(true)
		beforeWrite()
		n, err := to.Write(p)
		if err != nil {
			err = writeError{err}
		}
		return n, err
	}), struct{ io.Reader }{from}, make([]byte, readSize))
	return err
}

type writeError struct{ error }

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// halfClose tells the client that nothing more will come. fasthttp's wrapper hides the server's method for that.
func halfClose(client net.Conn) {
	if wrapper, ok := client.(interface{ UnsafeConn() net.Conn }); ok {
		client = wrapper.UnsafeConn()
	}
	if c, ok := client.(interface{ HalfClose() }); ok {
		c.HalfClose()
	} else {
		client.Close()
	}
}
