package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/redis/rueidis"

	"github.com/prong/prong/internal/config/redisurl"
)

// batchSize is the most entries sent or read in one round trip. It also bounds
// how long the relay keeps its worker from serving requests.
const batchSize = 512

// serverTick is how late a server may end a blocking read. An idle one looks at its
// time-outs hz times a second, and hz may be as low as 1.
const serverTick = time.Second

var errCursorGone = errors.New("the stream no longer holds the entry that this host read last")

// A streamConn is the relay's connections to the stream, on one Redis server in one lineage. It is of no
// more use after any error but errCursorGone.
//
// Entries pass through dedicated connections because rueidis never redials
// those: none can go to, or come from, a server whose lineage was not checked.
// The finder does follow failovers and reshards, which is how verify notices them.
type streamConn struct {
	*finder
	reader, writer *conn
	writing        sync.Mutex // guards writer, which all of the relay's goroutines use

	timeout  time.Duration
	serverID string // empty if the server gives none
	lineage  string
}

// connect opens a streamConn, which breaks as soon as ctx ends.
func connect(ctx context.Context, cfg *Config, url *redisurl.URL) (*streamConn, error) {
	f, err := newFinder(ctx, cfg, url)
	if err != nil {
		return nil, err
	}
	s, serverID, err := f.find(f.life)
	if err != nil {
		return nil, f.closeOn(err)
	}
	sc := &streamConn{finder: f, timeout: f.options.ConnWriteTimeout, serverID: serverID}
	// The stream's name and database are part of the lineage. Hosts that move to
	// another stream one by one miss each other's writes until the last has moved.
	// Where the server gives no ID, any new connection may have followed a restart.
	sc.lineage = lineage(cmp.Or(serverID, rand.Text()), f.options.SelectDB, f.stream)
	if sc.writer, err = f.dedicate(s, serverID); err == nil {
		sc.reader, err = f.dedicate(s, serverID)
	}
	return sc, f.closeOn(err)
}

func lineage(serverID string, db int, stream string) string {
	return fmt.Sprintf("%s/%d/%s", serverID, db, stream)
}

// verify checks that the server now in charge of the stream is still the same.
func (sc *streamConn) verify(ctx context.Context) error {
	_, serverID, err := sc.find(ctx)
	if err == nil && serverID != sc.serverID {
		return errNewLineage
	}
	return err
}

// add appends messages to the stream and returns a cursor at the last. After an
// error, any of them may or may not have been added.
func (sc *streamConn) add(ctx context.Context, messages ...message) (cursor, error) {
	sc.writing.Lock()
	defer sc.writing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, sc.timeout)
	defer cancel()
	var last entry
	commands := make(rueidis.Commands, len(messages))
	for i, m := range messages {
		last.fields = m.fields()
		commands[i] = sc.writer.B().Arbitrary("XADD").Keys(sc.stream).
			Args("MAXLEN", "~", sc.history, "*").Args(last.fields...).Build()
	}
	for _, reply := range sc.writer.do(ctx, commands...) {
		var err error
		if last.id, err = reply.ToString(); err != nil {
			return cursor{}, err
		}
	}
	return last.cursor(), nil
}

// read returns up to batchSize entries that follow at with none missing, or
// errCursorGone. It waits up to block for the first.
func (sc *streamConn) read(ctx context.Context, at cursor, block time.Duration) ([]entry, error) {
	ctx, cancel := context.WithTimeout(ctx, block+serverTick+sc.timeout)
	defer cancel()
	b := sc.reader.B()
	xread := b.Arbitrary("XREAD", "COUNT", strconv.Itoa(batchSize))
	if block > 0 {
		xread = xread.Args("BLOCK", strconv.FormatInt(block.Milliseconds(), 10))
	}
	// The order matters. An entry that is there after the read was there during
	// it, and so were all that are newer.
	replies := sc.reader.do(ctx,
		xread.Args("STREAMS").Keys(sc.stream).Args(at.ID).Blocking(),
		b.Xrange().Key(sc.stream).Start(at.ID).End(at.ID).Build())

	streams, err := replies[0].AsXReadSlices()
	if err != nil && !rueidis.IsRedisNil(err) {
		return nil, err
	}
	last, err := replies[1].AsXRangeSlices()
	if err != nil {
		return nil, err
	}
	if len(last) == 0 || toEntries(last)[0].cursor() != at {
		return nil, errCursorGone
	}
	return toEntries(streams[sc.stream]), nil
}

// between returns the first batchSize entries of a range, given as XRANGE takes it.
func (sc *streamConn) between(ctx context.Context, from, to string) ([]entry, error) {
	ctx, cancel := context.WithTimeout(ctx, sc.timeout)
	defer cancel()
	found, err := sc.reader.do(ctx, sc.reader.B().Xrange().Key(sc.stream).Start(from).End(to).Count(batchSize).Build())[0].AsXRangeSlices()
	return toEntries(found), err
}

func toEntries(found []rueidis.XRangeSlice) []entry {
	entries := make([]entry, len(found))
	for i, e := range found {
		entries[i] = entry{id: e.ID, fields: make([]string, 0, 2*len(e.FieldValues))}
		for _, f := range e.FieldValues {
			entries[i].fields = append(entries[i].fields, f.Field, f.Value)
		}
	}
	return entries
}
