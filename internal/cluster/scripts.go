package cluster

import (
	"context"
	_ "embed" // the scripts
	"errors"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/prong/prong/internal/l2/remote"
)

// scriptKeys is the most keys in one call of a script.
const scriptKeys = 256

// The head of each script describes its arguments and its reply.
var (
	//go:embed lua/index.lua
	indexSource string
	//go:embed lua/ask.lua
	askSource string
	//go:embed lua/store.lua
	storeSource string
	//go:embed lua/renew.lua
	renewSource string

	askScript   = rueidis.NewLuaScript(indexSource + askSource)
	storeScript = rueidis.NewLuaScript(indexSource + storeSource)
	renewScript = rueidis.NewLuaScript(renewSource)
)

var (
	errIndexBehind = errors.New("the index of the copies is behind the stream")
	errBadReply    = errors.New("a script gave a reply of an unknown form")
)

func (l *line) copyName(scope, key string) string  { return l.prefix + "copy:" + scope + key }
func (l *line) leaseName(scope, key string) string { return l.prefix + "lease:" + scope + key }

// indexArguments returns what lua/index.lua takes.
func (l *line) indexArguments(scope string) (keys, args []string) {
	nonce := strconv.FormatUint(rand.Uint64(), 36)
	return []string{l.node.cfg.stream(), l.prefix + "index", l.prefix + "marks"},
		[]string{l.server, nonce, l.prefix, scope, strconv.Itoa(l.maxMarks)}
}

func (l *line) run(script *rueidis.Lua, keys, args []string) rueidis.RedisResult {
	ctx, cancel := context.WithTimeout(context.Background(), l.timeout)
	defer cancel()
	return script.Exec(ctx, l.client, keys, args)
}

func milliseconds(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }

// ask answers the first of the questions, at least one if there are any, and returns the ID of the
// stream's last entry. The lineage is the relay's present one.
func (l *line) ask(lineage, scope string, questions []remote.Question) (answers []remote.Answer, position string, err error) {
	if lineage != l.lineage {
		return nil, "", errNewLineage
	}
	questions = questions[:min(len(questions), scriptKeys)]
	for deadline := time.Now().Add(l.timeout); ; {
		asked := time.Now()
		keys, args := l.askArguments(scope, questions) // anew, since a nonce may name only one era
		reply, err := l.run(askScript, keys, args).ToArray()
		switch {
		case err != nil:
			return nil, "", err
		case len(reply) > 0:
			return l.parseAnswers(reply, scope, questions, asked)
		case asked.After(deadline):
			return nil, "", errIndexBehind
		}
	}
}

func (l *line) askArguments(scope string, questions []remote.Question) (keys, args []string) {
	keys, args = l.indexArguments(scope)
	args = append(args, milliseconds(loadLease), strconv.Itoa(maxCopyBytes))
	for _, q := range questions {
		wish := string(q.Unwanted)
		if q.Seize {
			wish = "!"
		}
		keys, args = append(keys, l.copyName(scope, q.Key), l.leaseName(scope, q.Key)), append(args, wish)
	}
	return keys, args
}

func (l *line) parseAnswers(reply []rueidis.RedisMessage, scope string, questions []remote.Question, asked time.Time) ([]remote.Answer, string, error) {
	position, err := reply[0].ToString()
	reply = reply[1:]
	if err != nil || len(reply) > len(questions) || len(reply) < min(len(questions), 1) {
		return nil, "", errBadReply
	}
	answers := make([]remote.Answer, len(reply))
	for i := range reply {
		// A field of the wrong type reads as zero, which makes a copy damaged and a kind Alone.
		var fields [5]rueidis.RedisMessage
		given, _ := reply[i].ToArray()
		copy(fields[:], given)
		kind, _ := fields[0].ToInt64()
		ticket, _ := fields[1].ToString()
		a := remote.Answer{Kind: remote.Kind(kind), Ticket: remote.Ticket(ticket)}
		if a.Kind == remote.Found {
			left, _ := fields[2].ToInt64()
			stored := storedCopy{ticket: a.Ticket, life: time.Duration(left) * time.Millisecond}
			stored.tags, _ = fields[3].ToString()
			stored.data, _ = fields[4].ToString()
			var isWhole bool
			if a.Copy, isWhole = stored.decode(l.copyName(scope, questions[i].Key), asked); !isWhole {
				a.Kind = remote.Damaged
			}
		}
		answers[i] = a
	}
	return answers, position, nil
}

// store ends the first of the leases, and says how many, and how many of their copies Redis took.
func (l *line) store(scope string, leases []remote.Lease, copies map[string]remote.Copy) (ended int, stored uint64, err error) {
	keys, args := l.indexArguments(scope)
	for size, now := 0, time.Now(); ended < min(len(leases), scriptKeys) && size < maxCopyBytes; ended++ {
		lease := leases[ended]
		name := l.copyName(scope, lease.Key)
		var s storedCopy
		if c, ok := copies[lease.Key]; ok {
			s = encodeCopy(name, lease.Ticket, c, now)
		}
		keys = append(keys, name, l.leaseName(scope, lease.Key))
		args = append(args, string(lease.Ticket), milliseconds(s.life), s.tags, s.data)
		size += len(s.data)
	}
	stored, err = l.run(storeScript, keys, args).AsUint64()
	return ended, stored, err
}

func (l *line) renew(scope string, leases []remote.Lease) error {
	var keys, args []string
	for _, lease := range leases {
		keys, args = append(keys, l.leaseName(scope, lease.Key)), append(args, string(lease.Ticket))
	}
	return l.run(renewScript, keys, append(args, milliseconds(loadLease))).Error()
}
