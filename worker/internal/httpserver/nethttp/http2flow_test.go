package nethttp

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func frameOf(kind, flags byte, stream uint32, payload []byte) string {
	return string(binary.BigEndian.AppendUint32([]byte{0, 0, byte(len(payload)), kind, flags}, stream)) + string(payload)
}

func FuzzHTTP2FlowIsTheSameInPiecesOfAnySize(f *testing.F) {
	f.Add([]byte(frameOf(frameSettings, 0, 0, []byte{0, 3, 0, 0, 0, 9, 0, 4, 0, 0, 1, 0})+
		frameOf(frameHeaders, flagEndHeaders, 1, []byte("any head"))+frameOf(frameData, 0, 1, []byte("body"))+
		frameOf(frameWindowUpdate, 0, 1, []byte{0, 0, 1, 1})+frameOf(frameWindowUpdate, 0, 0, []byte{0x80, 0, 0, 7})+
		frameOf(frameHeaders, 0, 3, nil)), uint8(0))
	f.Add([]byte(frameOf(frameWindowUpdate, 0, 0, make([]byte, 13))+frameOf(frameSettings, 0, 0, []byte{0, 4, 1})+"\x00"), uint8(4))
	f.Fuzz(func(t *testing.T, frames []byte, size uint8) {
		sent := append([]byte(http2Preface), frames...)
		follow := func(size int) string {
			var flow http2Flow
			flow.init()
			for piece := range slices.Chunk(sent, size) {
				flow.receive(piece)
			}
			streams := make(map[uint32][2]int64)
			for id, s := range flow.streams {
				streams[id] = [2]int64{flow.roomOf(s), s.received}
			}
			return fmt.Sprint(flow.room, flow.headSince != 0, streams)
		}
		must.Equal(t, follow(int(size)+1), follow(len(sent)))
	})
}

func TestAStreamWithNoRoomIsNotBlamedUntilItsClientHasReadThatFar(t *testing.T) {
	const piece, pieces, moving, waiting, later = 100, 4, 1, 3, 5
	var flow http2Flow
	flow.init()
	flow.firstRoom = piece * pieces
	fill := func(stream uint32) {
		flow.frameCame(frame{kind: frameHeaders, stream: stream})
		for range pieces {
			flow.payloadWent(frame{kind: frameData, stream: stream}, make([]byte, piece))
		}
	}
	// The client reads a piece and makes room, which the server fills at once.
	take := func(stream uint32) {
		flow.now++
		flow.grant(stream, piece)
		flow.payloadWent(frame{kind: frameData, stream: stream}, make([]byte, piece))
	}
	fill(moving)
	fill(waiting)
	for range pieces {
		take(moving)
		must.Equal(t, flow.withheldSince(waiting, 0), flow.now)
	}
	for range 2 * pieces {
		take(moving)
	}
	since := flow.withheldSince(waiting, 0)
	take(moving)
	fill(later)
	take(later)
	must.Equal(t, flow.withheldSince(waiting, 0), since)
}

func TestAStreamWithNoRoomIsNotBlamedWhileItsClientReadsAnswersThatHaveEnded(t *testing.T) {
	const piece, pieces, ended, waiting = 100, 4, 1, 3
	var flow http2Flow
	flow.init()
	flow.firstRoom = piece
	flow.grant(0, 1<<30)
	flow.payloadWent(frame{kind: frameData, stream: ended}, make([]byte, piece*pieces))
	flow.frameCame(frame{kind: frameHeaders, stream: waiting})
	flow.payloadWent(frame{kind: frameData, stream: waiting}, make([]byte, piece))
	flow.payloadWent(frame{kind: frameData, stream: ended}, make([]byte, piece*pieces))
	for range pieces + 1 {
		flow.now++
		flow.grant(0, piece)
		must.Equal(t, flow.withheldSince(waiting, 0), flow.now)
	}
	reached := flow.now
	flow.now++
	flow.grant(0, piece)
	must.Equal(t, flow.withheldSince(waiting, 0), reached)
}

func TestAGoAwayFitsOnlyBetweenFrames(t *testing.T) {
	tracker := frameTracker{onFrame: func(frame) {}, onPayload: func(frame, []byte) {}}
	frame := func(kind, flags byte, payload int) []byte {
		return append([]byte{0, 0, byte(payload), kind, flags, 0, 0, 0, 1}, make([]byte, payload)...)
	}
	for i, step := range []struct {
		frame []byte
		fits  bool
	}{
		{frame(0, 0, 20), true},
		{frame(frameHeaders, 0, 3), false},
		{frame(frameContinuation, 0, 0), false},
		{frame(frameContinuation, flagEndHeaders, 5), true},
		{frame(frameHeaders, flagEndHeaders, 0), true},
	} {
		for n := range step.frame {
			tracker.pass(step.frame[n : n+1])
			if want := step.fits && n == len(step.frame)-1; tracker.isBetween() != want {
				t.Errorf("after byte %d of frame %d: %v", n, i, !want)
			}
		}
	}
}
