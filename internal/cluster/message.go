package cluster

import (
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/prong/prong/internal/l2"
)

// messageVersion changes only for a message that older hosts must not act on.
// New fields need no new version: readers ignore those they do not know.
//
// A reader skips an op that it does not know, and the invalidation would be lost. So a finer kind of
// invalidation is a coarser op with one more field.
const messageVersion = "1"

const (
	opDelete = "delete" // one key of one cache; with expire, the entry stays as a stale one
	opPurge  = "purge"  // one cache; with tags, only the entries that have one of them
	opReset  = "reset"  // every cache
	opJoin   = "join"   // no cache: it gives its sender an entry to read on from, or says who is there
)

var errMalformed = errors.New("malformed message")

// A message is one entry of the stream.
type message struct {
	op, cache, key string
	expire         bool
	tags           []string
	from           string // the sending host; empty from other programs

	// See silence.go.
	alive   time.Duration
	hasLeft bool
	silent  []string
}

// toMessage returns the message for a write, without its sender.
func toMessage(cache string, e l2.Event) message {
	if e.Key == "" {
		return message{op: opPurge, cache: cache, tags: e.Tags.Names()}
	}
	return message{op: opDelete, cache: cache, key: e.Key, expire: e.Expire}
}

// fields returns the entry's names and values, in turn.
func (m message) fields() []string {
	f := append(make([]string, 0, 10), "v", messageVersion, "op", m.op)
	switch m.op {
	case opDelete:
		f = append(f, "cache", m.cache, "key", m.key)
		if m.expire {
			f = append(f, "expire", "1")
		}
	case opPurge:
		f = append(f, "cache", m.cache)
		for _, tag := range m.tags {
			f = append(f, "tag", tag)
		}
	}
	if m.alive > 0 {
		f = append(f, "alive", m.alive.String())
	}
	if m.hasLeft {
		f = append(f, "left", "1")
	}
	for _, host := range m.silent {
		f = append(f, "silent", host)
	}
	return append(f, "from", m.from)
}

func parseMessage(fields []string) (message, error) {
	var m message
	var version string
	for i := 0; i+1 < len(fields); i += 2 {
		var once *string
		switch value := fields[i+1]; fields[i] {
		case "v":
			once = &version
		case "op":
			once = &m.op
		case "cache":
			once = &m.cache
		case "key":
			once = &m.key
		case "from":
			once = &m.from
		case "expire":
			m.expire = value == "1"
		case "tag":
			m.tags = append(m.tags, value)
		case "alive":
			m.alive, _ = time.ParseDuration(value) // anything else makes no beat
		case "left":
			m.hasLeft = value == "1"
		case "silent":
			m.silent = append(m.silent, value)
		}
		if once == nil {
			continue
		}
		if *once != "" { // two keys in one entry would lose one in silence
			return m, fmt.Errorf("%w: field %s is given twice", errMalformed, fields[i])
		}
		*once = fields[i+1]
	}
	switch {
	case version != messageVersion:
		return m, fmt.Errorf("%w: v is %.20q, want %s", errMalformed, version, messageVersion)
	case m.op == opReset && m.cache != "":
		return m, fmt.Errorf("%w: reset takes no cache", errMalformed)
	case m.op == opReset, m.op == opJoin:
	case m.op == "invalidate", m.op == "expire":
		return m, fmt.Errorf("%w: there is no op %s; use purge with tag fields, or delete with expire 1", errMalformed, m.op)
	case m.op != opDelete && m.op != opPurge:
		return m, fmt.Errorf("%w: op is %.20q, want delete, purge, reset or join", errMalformed, m.op)
	case m.cache == "":
		return m, fmt.Errorf("%w: %s needs a cache", errMalformed, m.op)
	case m.op == opPurge && m.key != "":
		return m, fmt.Errorf("%w: purge takes no key", errMalformed)
	case m.op == opDelete && m.key == "":
		return m, fmt.Errorf("%w: delete needs a key", errMalformed)
	}
	return m, nil
}

// An entry is what the stream holds, which need not be a valid message.
type entry struct {
	id     string
	fields []string
}

// A cursor names the entry that a host dealt with last. The ID alone would not
// do: a stream that was deleted and made again can repeat one.
type cursor struct {
	ID  string `json:"id"`
	Sum uint64 `json:"sum,string"`
}

func (e entry) cursor() cursor { return cursor{ID: e.id, Sum: checksum(e.fields, nil)} }

// checksum is the XXH64 of the fields, each with a NUL after it, and then of rest.
func checksum(fields []string, rest []byte) uint64 {
	var d xxhash.Digest
	d.Reset()
	for _, f := range fields {
		_, _ = d.WriteString(f) // never fails
		_, _ = d.WriteString("\x00")
	}
	_, _ = d.Write(rest)
	return d.Sum64()
}
