package httpserver_test

import (
	"encoding/binary"
	"io"
	"slices"

	"golang.org/x/net/http2"

	"github.com/prong/prong/internal/testutil/must"
)

// A frameClient speaks HTTP/2 a frame at a time, to do what Go's client will not.
type frameClient struct{ *client }

const (
	kindData, kindHeaders, kindReset, kindSettings, kindGoAway, kindWindow, kindContinuation = 0, 1, 3, 4, 7, 8, 9

	endsStream, endsHeaders = 1, 4
	mostRoom                = 1 << 30
)

// dialFrames gives each stream that much room for its answer, and the connection plenty.
func (r *rig) dialFrames(room uint32) frameClient {
	c := frameClient{r.dialRaw().send(http2.ClientPreface)}
	c.write(kindSettings, 0, 0, binary.BigEndian.AppendUint32([]byte{0, 4}, room))
	c.grant(0, mostRoom)
	return c
}

func frameOf(kind, flags byte, stream uint32, payload []byte) string {
	n := len(payload)
	return string(slices.Concat(binary.BigEndian.AppendUint32([]byte{byte(n >> 16), byte(n >> 8), byte(n), kind, flags}, stream), payload))
}

func (c frameClient) write(kind, flags byte, stream uint32, payload []byte) {
	c.t.Helper()
	c.send(frameOf(kind, flags, stream, payload))
}

func (c frameClient) grant(stream, room uint32) {
	c.t.Helper()
	c.write(kindWindow, 0, stream, binary.BigEndian.AppendUint32(nil, room))
}

func headOf(method, path string) []byte { return blockOf(":method", method, ":path", path) }

// blockOf encodes a request's head from names and values, of which each is under 127 bytes.
func blockOf(fields ...string) (block []byte) {
	for i, text := range append([]string{":scheme", "http", ":authority", "test"}, fields...) {
		if i%2 == 0 {
			block = append(block, 0) // a literal field
		}
		block = append(append(block, byte(len(text))), text...)
	}
	return block
}

func (c frameClient) get(stream uint32, path string) frameClient {
	c.t.Helper()
	c.write(kindHeaders, endsHeaders|endsStream, stream, headOf("GET", path))
	return c
}

// beginPost leaves the stream open for a body.
func (c frameClient) beginPost(stream uint32) frameClient {
	c.t.Helper()
	c.write(kindHeaders, endsHeaders, stream, headOf("POST", "/"))
	return c
}

type heardFrame struct {
	kind, flags byte
	stream      uint32
	payload     []byte
}

func (f heardFrame) endsAnswer() bool { return f.kind <= kindHeaders && f.flags&endsStream != 0 }

func (c frameClient) next() heardFrame {
	c.t.Helper()
	var h [9]byte
	must.OK(c.t, must.Err(io.ReadFull(c.in, h[:])))
	f := heardFrame{h[3], h[4], binary.BigEndian.Uint32(h[5:]), make([]byte, int(h[0])<<16|int(h[1])<<8|int(h[2]))}
	must.OK(c.t, must.Err(io.ReadFull(c.in, f.payload)))
	return f
}

// await skips to a frame of the kind.
func (c frameClient) await(kind byte, stream uint32) heardFrame {
	c.t.Helper()
	for {
		if f := c.next(); f.kind == kind && f.stream == stream {
			return f
		}
	}
}

// answer returns the body of the stream's answer, which must be whole.
func (c frameClient) answer(stream uint32) (body string) {
	c.t.Helper()
	for {
		f := c.next()
		switch {
		case f.stream != stream:
			continue
		case f.kind == kindReset:
			c.t.Fatalf("stream %d was reset after %d bytes", stream, len(body))
		case f.kind == kindData:
			body += string(f.payload)
		}
		if f.endsAnswer() {
			return body
		}
	}
}
