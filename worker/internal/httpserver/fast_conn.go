package httpserver

import (
	"crypto/tls"
	"errors"
	"net"
	"time"
)

// A phase says what a read on the connection is waiting for.
type phase uint8

const (
	idle      phase = iota // the first byte of a request
	receiving              // the rest of one
	handling               // whatever the app wants; it lasts while the answer is sent, and after a hijack
)

// The endings say what Close does, and what serve does once fasthttp has let go.
const (
	closeNow    uint32 = iota
	closeGently        // the client may still be sending
	parking            // the next Close is fasthttp's, and the connection goes on
	parked             // that Close has come
	hijacked
)

var (
	errUnwound    = errors.New("its goroutine was unwound")
	errHandedOver = errors.New("net/http has the connection")
)

// serveFastHTTP is fasthttp's ServeConn, called again after each loan.
func (c *conn) serveFastHTTP(nc net.Conn) error {
	for {
		err := c.server.fast.ServeConn(nc)
		if c.loan == nil || !c.loan.isHijacked {
			return err
		}
		if goesOn, err := c.answerLoan(nc); !goesOn {
			c.Close()
			return err
		}
		c.phase = idle
		c.endAnswer(true)
	}
}

// SetDeadline sets the app's deadlines. Clearing them never fails: fasthttp does that before a hijack,
// and an error would keep it from starting the hijacker on which a [loan] depends.
func (c *conn) SetDeadline(t time.Time) error {
	if t.IsZero() && c.keepsDeadlines() {
		return nil
	}
	if err := errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t)); !t.IsZero() {
		return err
	}
	return nil
}

// tlsConn has the methods by which fasthttp knows a TLS connection.
type tlsConn struct{ *conn }

func (c tlsConn) Handshake() error { return c.tls.Handshake() }

func (c tlsConn) ConnectionState() tls.ConnectionState { return c.tlsState() }

// plainConn lets fasthttp send files with sendfile.
type plainConn struct{ *conn }

// connOf returns nil for a connection that is not this package's.
func connOf(c net.Conn) *conn {
	switch c := c.(type) {
	case plainConn:
		return c.conn
	case tlsConn:
		return c.conn
	}
	return nil
}
