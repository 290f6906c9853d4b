package nethttp

import "encoding/binary"

// All that the server knows of HTTP/2's frames (RFC 9113, sections 4.1 and 6). Each begins with
// three bytes of length, one of type, one of flags, and four that name its stream.
const (
	frameHeaderSize = 9

	frameData         = 0x0
	frameHeaders      = 0x1
	frameReset        = 0x3
	frameSettings     = 0x4
	framePushPromise  = 0x5
	frameGoAway       = 0x7
	frameWindowUpdate = 0x8
	frameContinuation = 0x9

	flagEndStream  = 0x1
	flagEndHeaders = 0x4

	settingInitialWindow = 0x4
	defaultWindow        = 65535
)

// goAwayNotice asks the client to open no more streams, and refuses none.
var goAwayNotice = []byte{
	0, 0, 8, frameGoAway, 0, 0, 0, 0, 0,
	0x7f, 0xff, 0xff, 0xff, // the last stream that may be served
	0, 0, 0, 0, // NO_ERROR
}

// A frame is what its first bytes say of it.
type frame struct {
	kind, flags byte
	stream      uint32
}

func (f frame) endsStream() bool {
	return (f.kind == frameData || f.kind == frameHeaders) && f.flags&flagEndStream != 0
}

// uint31 reads a stream's number or a window's size, whose first bit is reserved.
func uint31(p []byte) uint32 { return binary.BigEndian.Uint32(p) &^ (1 << 31) }

// A frameTracker follows the frames of one direction, which come in pieces of any size.
type frameTracker struct {
	onFrame   func(frame)         // if set, it is told of each frame's start
	onPayload func(frame, []byte) // and this of each piece of what follows

	header      [frameHeaderSize]byte
	headerBytes int // how much of it has passed
	current     frame
	payloadLeft int
	inHeaders   bool // a block of headers goes on in the next frame, and nothing may come between
	sawGoAway   bool
}

func (t *frameTracker) pass(p []byte) {
	for len(p) > 0 {
		if t.payloadLeft > 0 {
			n := min(t.payloadLeft, len(p))
			if t.onPayload != nil {
				t.onPayload(t.current, p[:n])
			}
			t.payloadLeft, p = t.payloadLeft-n, p[n:]
			continue
		}
		n := copy(t.header[t.headerBytes:], p)
		t.headerBytes, p = t.headerBytes+n, p[n:]
		if t.headerBytes == frameHeaderSize {
			t.beginFrame()
		}
	}
}

func (t *frameTracker) beginFrame() {
	h := &t.header
	t.headerBytes, t.payloadLeft = 0, int(h[0])<<16|int(h[1])<<8|int(h[2])
	t.current = frame{kind: h[3], flags: h[4], stream: uint31(h[5:])}
	switch t.current.kind {
	case frameHeaders, framePushPromise, frameContinuation:
		t.inHeaders = t.current.flags&flagEndHeaders == 0
	case frameGoAway:
		t.sawGoAway = true
	}
	if t.onFrame != nil {
		t.onFrame(t.current)
	}
}

// isBetween reports whether one more frame could go here.
func (t *frameTracker) isBetween() bool {
	return t.headerBytes == 0 && t.payloadLeft == 0 && !t.inHeaders
}
