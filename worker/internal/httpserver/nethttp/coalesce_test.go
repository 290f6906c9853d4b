package nethttp

import (
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

// A writeLog is a connection that tells of each write.
type writeLog chan loggedWrite

type loggedWrite struct {
	text string
	at   time.Time
}

func (l writeLog) Write(p []byte) (int, error) {
	l <- loggedWrite{string(p), time.Now()}
	return len(p), nil
}

func TestACoalescerJoinsWritesAndSendsThemUnasked(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const pieces = 100
	log, want := make(writeLog, pieces), ""
	g := &coalescer{to: log}
	for i := range pieces {
		piece := strings.Repeat(string(rune('a'+i%26)), 1+i*10) // together, several buffers
		_, err := io.WriteString(g, piece)
		must.OK(t, err)
		want += piece
	}
	got, writes := "", 0
	for ; len(got) < len(want); writes++ {
		got += must.Receive(t, log).text
	}
	must.Equal(t, got, want)
	if writes > pieces/2 {
		t.Errorf("%d pieces took %d writes", pieces, writes)
	}
}

func TestACoalescerTellsOfAFailureThatNoWriteWaitedFor(t *testing.T) {
	client, server := io.Pipe()
	must.OK(t, client.Close())
	broken := make(chan struct{})
	g := &coalescer{to: server, broken: func() { close(broken) }}
	_, err := g.Write([]byte("lost"))
	must.OK(t, err)
	must.Receive(t, broken)
	_, err = g.Write([]byte("refused"))
	must.Is(t, err, io.ErrClosedPipe)
	must.Is(t, g.flush(), io.ErrClosedPipe)
}

func TestTheNoticeOfADrainKeepsItsDistanceFromAnAnswer(t *testing.T) {
	log := make(writeLog, 2)
	c := &http2Conn{out: coalescer{to: log}, started: true, owesGoAway: true}
	c.watch.init(c)
	const lastData = "\x00\x00\x02\x00\x01\x00\x00\x00\x01ok"
	_, err := c.Write([]byte(lastData))
	must.OK(t, err)
	answer := must.Receive(t, log)
	must.Equal(t, answer.text, lastData)
	notice := must.Receive(t, log)
	must.Equal(t, notice.text, string(goAwayNotice))
	if gap := notice.at.Sub(answer.at); gap < quietBeforeGoAway {
		t.Errorf("it followed after %v", gap)
	}
}
