package cluster

import (
	"encoding/binary"
	"strconv"
	"strings"
	"time"

	"github.com/prong/prong/internal/l2/remote"
)

const (
	// maxCopyBytes bounds a copy's data, and roughly one script's as well. Redis serves nobody else
	// while a script moves it.
	maxCopyBytes = 2 << 20

	// maxCopyLife is how long Redis keeps the copy of an entry that never expires.
	maxCopyLife = 24 * time.Hour

	copyFormat     = 1
	copyHeaderSize = 22

	copyNotFound  = 1 << 0
	copyRaw       = 1 << 1
	copyComposite = 1 << 2
)

// storedCopy is a copy as Redis has it: a hash of three fields, with an expiry. The scripts read the
// ticket and the tags, each of which is its length, a colon and its bytes. The data is
//
//	| checksum: 8 | format: 1 | traits: 1 | shape: 4 | whole life in nanoseconds, or 0 for ever: 8 | value |
//
// The checksum covers the Redis key and all three fields, so a copy is good under no other key, and
// with no other tags.
type storedCopy struct {
	ticket     remote.Ticket
	tags, data string
	life       time.Duration // that is left; 0 means no copy
}

// encodeCopy returns a storedCopy with no life if c is too large, or has expired by now.
func encodeCopy(name string, ticket remote.Ticket, c remote.Copy, now time.Time) storedCopy {
	s := storedCopy{ticket: ticket}
	life := c.Expires.Sub(now)
	if c.Life == 0 {
		life = maxCopyLife
	}
	if life < time.Millisecond || copyHeaderSize+len(c.Value) > maxCopyBytes {
		return s
	}
	var traits byte
	if c.NotFound {
		traits |= copyNotFound
	}
	if c.Raw {
		traits |= copyRaw
	}
	if c.Composite {
		traits |= copyComposite
	}
	var tags strings.Builder
	for _, tag := range c.Tags {
		tags.WriteString(strconv.Itoa(len(tag)) + ":" + tag)
	}
	s.life, s.tags = life, tags.String()

	data := append(make([]byte, 8, copyHeaderSize+len(c.Value)), copyFormat, traits)
	data = binary.LittleEndian.AppendUint32(data, c.Shape)
	data = append(binary.LittleEndian.AppendUint64(data, uint64(c.Life)), c.Value...)
	binary.LittleEndian.PutUint64(data, s.checksum(name, data[8:]))
	s.data = string(data)
	return s
}

func (s storedCopy) checksum(name string, body []byte) uint64 {
	return checksum([]string{name, string(s.ticket), s.tags}, body)
}

// decode reports false for a copy that is damaged or of an unknown format. Its life is counted from
// when it was asked for, so a slow reply cannot make it last longer.
func (s storedCopy) decode(name string, asked time.Time) (remote.Copy, bool) {
	data := []byte(s.data)
	if len(data) < copyHeaderSize || binary.LittleEndian.Uint64(data) != s.checksum(name, data[8:]) || data[8] != copyFormat {
		return remote.Copy{}, false
	}
	traits := data[9]
	c := remote.Copy{
		Value: data[copyHeaderSize:len(data):len(data)], Shape: binary.LittleEndian.Uint32(data[10:]),
		Raw: traits&copyRaw != 0, NotFound: traits&copyNotFound != 0, Composite: traits&copyComposite != 0,
		Life: time.Duration(binary.LittleEndian.Uint64(data[14:])),
	}
	if c.Life != 0 {
		c.Expires = asked.Add(s.life)
	}
	for rest := s.tags; rest != ""; {
		digits, after, _ := strings.Cut(rest, ":")
		length, err := strconv.Atoi(digits)
		if err != nil || length < 0 || length > len(after) {
			return remote.Copy{}, false
		}
		c.Tags, rest = append(c.Tags, after[:length]), after[length:]
	}
	return c, true
}
