package nethttp

import (
	"encoding/binary"

	"github.com/prong/prong/worker/internal/httpserver"
)

// An http2Flow follows the frames of a connection in both directions, to know since when its client has
// paused: within a head, within a stream's body, or in making room for an answer (RFC 9113, section 5.2).
//
// net/http keeps the same accounts and tells nothing of them. From a handler, a write that waits for
// its turn among 250 others looks like one that the client refuses. This type only looks on, so
// a frame that net/http rejects can at worst move a timeout of the client that sent it.
//
// It is not safe for concurrent use: its [http2Watch] has the lock.
type http2Flow struct {
	in, out frameTracker
	now     httpserver.Instant // when the bytes in hand passed
	record  []byte             // the start of a setting or a window's growth that came in pieces

	streams    map[uint32]streamFlow // those that are open
	lastStream uint32
	firstRoom  int64              // what the client gives each new stream
	room       int64              // how much more DATA the connection may send
	sent       int64              // how much it has sent
	moved      httpserver.Instant // when it last did
	taken      int64              // how much of that the client has read, going by the room that it has made for the connection
	tookAt     httpserver.Instant // when it last made some
	headSince  httpserver.Instant // when the client began a head, or another frame but DATA, that is still unfinished
}

type streamFlow struct {
	received int64
	heard    httpserver.Instant // when bytes of the body last came

	granted, sent int64              // granted is beyond firstRoom
	place         int64              // how much DATA the connection had sent, up to this stream's last
	moved         httpserver.Instant // when the answer, or one ahead of it, last made headway
	returned      httpserver.Instant // when the handler left the answer's end to net/http

	// The client has read as far as the place passed. Once it has granted markSent, it has also reached mark.
	passed, mark, markSent int64
}

func (f *http2Flow) init() {
	f.in = frameTracker{onFrame: f.frameCame, onPayload: f.payloadCame}
	f.in.current.kind, f.in.payloadLeft = framePreface, len(http2Preface)
	f.out = frameTracker{onFrame: f.frameWent, onPayload: f.payloadWent}
	f.streams, f.firstRoom, f.room = make(map[uint32]streamFlow), defaultWindow, defaultWindow
}

// framePreface is no kind of frame, so the client's preface is passed over as one that is unknown.
const framePreface = 0xff

func (f *http2Flow) receive(p []byte) {
	f.now = httpserver.Now()
	for len(p) > 0 {
		// A step stays within one frame, so that the end of a head is seen even where the next one follows.
		step := p[:min(len(p), f.in.payloadLeft)]
		if len(step) == 0 {
			step = p[:min(len(p), frameHeaderSize-f.in.headerBytes)]
		}
		f.in.pass(step)
		p = p[len(step):]
		inData := f.in.current.kind == frameData && f.in.headerBytes == 0 && !f.in.inHeaders
		if inData || f.in.isBetween() {
			f.headSince = 0
		} else if f.headSince == 0 {
			f.headSince = f.now
		}
	}
}

func (f *http2Flow) send(p []byte) {
	f.now = httpserver.Now()
	f.out.pass(p)
}

func (f *http2Flow) frameCame(came frame) {
	f.record = f.record[:0]
	switch {
	case came.kind == frameReset:
		delete(f.streams, came.stream)
	case came.kind == frameHeaders && came.stream > f.lastStream && !f.out.sawGoAway: // after which net/http ignores it
		f.lastStream, f.streams[came.stream] = came.stream, streamFlow{}
	}
}

func (f *http2Flow) payloadCame(of frame, p []byte) {
	const settingSize, growthSize = 6, 4
	switch of.kind {
	case frameData:
		if s, open := f.streams[of.stream]; open {
			s.received, s.heard = s.received+int64(len(p)), f.now
			f.streams[of.stream] = s
		}
	case frameSettings, frameWindowUpdate:
		for _, b := range p {
			f.record = append(f.record, b)
			switch {
			case of.kind == frameWindowUpdate && len(f.record) == growthSize:
				f.grant(of.stream, int64(uint31(f.record)))
			case len(f.record) < settingSize:
				continue
			case binary.BigEndian.Uint16(f.record) == settingInitialWindow:
				f.firstRoom = int64(uint31(f.record[2:]))
			}
			f.record = f.record[:0]
		}
	}
}

// grant records room that the client has made.
//
// A stream may have used its room on bytes that still lie in the sockets' buffers, behind those of
// others. The client cannot make more until it gets there. So when one that had run out is given room,
// the client is still on its way to all that ran out beyond the place which that stream shows it to have passed.
// Room for the connection shows a place too, even where the answers in front have ended. Neither sign would
// do alone: an ended stream is given no room, and a client with a huge window for the connection seldom adds to it.
func (f *http2Flow) grant(stream uint32, room int64) {
	if stream == 0 {
		if f.tookAt != f.now { // once for each read, however many frames that held
			f.excuseBeyond(f.taken)
		}
		f.room, f.taken, f.tookAt = f.room+room, min(f.taken+room, f.sent), f.now
		return
	}
	s, open := f.streams[stream]
	if !open {
		return
	}
	ranOut := f.roomOf(s) <= 0
	if s.granted += room; s.granted >= s.markSent {
		s.passed, s.mark, s.markSent = s.mark, s.place, s.sent
	}
	f.streams[stream] = s
	if ranOut && s.sent > 0 {
		f.excuseBeyond(s.passed)
	}
}

// excuseBeyond records that the client is still on its way to the streams whose last bytes lie beyond a place.
func (f *http2Flow) excuseBeyond(place int64) {
	for id, s := range f.streams {
		if s.place > place {
			s.moved = f.now
			f.streams[id] = s
		}
	}
}

func (f *http2Flow) frameWent(went frame) {
	if went.kind == frameReset || went.endsStream() {
		delete(f.streams, went.stream)
	}
}

func (f *http2Flow) payloadWent(of frame, p []byte) {
	if of.kind != frameData {
		return
	}
	n := int64(len(p))
	f.room, f.sent, f.moved = f.room-n, f.sent+n, f.now
	if s, open := f.streams[of.stream]; open {
		if s.sent == 0 {
			s.passed, s.mark = f.sent, f.sent
		}
		s.sent, s.place, s.moved = s.sent+n, f.sent, f.now
		f.streams[of.stream] = s
	}
}

func (f *http2Flow) roomOf(s streamFlow) int64 { return f.firstRoom + s.granted - s.sent }

// withheldSince returns since when the client has kept back a write that began at the given time. That is
// zero if there is room: the write then waits only for its turn at the socket, which the [httpserver.Wire] times.
func (f *http2Flow) withheldSince(stream uint32, began httpserver.Instant) httpserver.Instant {
	switch s, known := f.streams[stream]; {
	case known && f.roomOf(s) <= 0:
		return max(began, s.moved)
	case !known || f.room <= 0:
		return max(began, f.moved)
	}
	return 0
}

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
	onFrame   func(frame)         // it is told of each frame's start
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
			t.onPayload(t.current, p[:n])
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
	t.onFrame(t.current)
}

// isBetween reports whether one more frame could go here.
func (t *frameTracker) isBetween() bool {
	return t.headerBytes == 0 && t.payloadLeft == 0 && !t.inHeaders
}
