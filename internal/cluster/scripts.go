package cluster

import (
	"cmp"
	"context"
	_ "embed" // the scripts
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
)

// scriptKeys is the most keys that one call of a script is asked about.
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
)

var (
	errIndexBehind = errors.New("the index of the copies is behind the stream")
	errBadReply    = errors.New("a script gave a reply of an unknown form")
)

// A script is Lua, and the SHA-1 by which Redis knows it.
type script struct{ source, sha1 string }

type scripts struct{ ask, store, renew script }

// loadScripts has the server work out the SHA-1s, since Go refuses to under GODEBUG=fips140=only.
// SCRIPT LOAD would do that too, but is one more right to grant.
func (rc *remoteConn) loadScripts() error {
	const source = "return {redis.sha1hex(ARGV[1]), redis.sha1hex(ARGV[2]), redis.sha1hex(ARGV[3])}"
	sources := []string{indexSource + askSource, indexSource + storeSource, renewSource}
	sums, err := rc.call("EVAL", source, []string{rc.stream}, sources).AsStrSlice()
	if err != nil || len(sums) != len(sources) {
		return cmp.Or(err, errBadReply)
	}
	rc.scripts = scripts{ask: script{sources[0], sums[0]}, store: script{sources[1], sums[1]}, renew: script{sources[2], sums[2]}}
	return nil
}

func (rc *remoteConn) run(s script, keys, args []string) rueidis.RedisResult {
	reply := rc.call("EVALSHA", s.sha1, keys, args)
	if refusal, ok := rueidis.IsRedisErr(reply.Error()); ok && refusal.IsNoScript() {
		return rc.call("EVAL", s.source, keys, args)
	}
	return reply
}

// call runs a script, and gives its reply only if the connection's own server ran it.
func (rc *remoteConn) call(command, script string, keys, args []string) rueidis.RedisResult {
	ctx, cancel := context.WithTimeout(context.Background(), rc.timeout)
	defer cancel()
	reply, serverID, err := rc.conn.witness(ctx, rc.conn.B().Arbitrary(command, script, strconv.Itoa(len(keys))).Keys(keys...).Args(args...).Build())
	if err == nil && serverID != rc.serverID {
		err = errNewLineage
	}
	if err != nil {
		return rueidis.NewErrorResult(err)
	}
	return reply
}

// A key's name in Redis is its cache's scope, and then the key.
func (rc *remoteConn) copyName(name string) string  { return rc.prefix + "copy:" + name }
func (rc *remoteConn) leaseName(name string) string { return rc.prefix + "lease:" + name }

// runIndexed runs a script that begins with lua/index.lua, on the items with those names. It declares
// the keys that are due as well, and returns those that are due afterwards and the rest of the reply.
func (rc *remoteConn) runIndexed(s script, scope string, names, due, args []string) (stillDue []string, reply []rueidis.RedisMessage, err error) {
	keys := append(make([]string, 0, 3+2*(len(names)+len(due))), rc.stream, rc.prefix+"index", rc.prefix+"marks")
	for _, name := range slices.Concat(names, due) {
		keys = append(keys, rc.copyName(name), rc.leaseName(name))
	}
	nonce := strconv.FormatUint(rand.Uint64(), 36) // for this call alone, since it may name an era
	args = append([]string{rc.serverID, nonce, rc.copyName(""), scope, rc.history, strconv.Itoa(len(names))}, args...)
	reply, err = rc.run(s, keys, args).ToArray()
	if err != nil || len(reply) == 0 {
		return nil, nil, cmp.Or(err, errBadReply)
	}
	stillDue, err = reply[0].AsStrSlice()
	return stillDue, reply[1:], err
}

// takeDue returns what the connection's last script left due. Only one caller gets it.
func (rc *remoteConn) takeDue() []string {
	if due := rc.due.Swap(nil); due != nil {
		return *due
	}
	return nil
}

// A workload adds up the items of one call of a script. Redis serves nobody else while that runs.
type workload struct{ keys, bytes, tags int }

// add counts an item, and reports whether the call has room for another.
func (w *workload) add(key string, bytes, tags int) (hasRoom bool) {
	w.keys++
	w.bytes += 2*len(key) + bytes // it is in the copy's name and the lease's
	w.tags += tags
	return w.keys < scriptKeys && w.bytes < maxCopyBytes && w.tags < l2.MaxTags
}

func milliseconds(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }

// ask answers the first of the questions, at least one if there are any, and returns the ID of the
// stream's last entry. The lineage is the relay's present one.
func (rc *remoteConn) ask(lineage, scope string, questions []remote.Question) (answers []remote.Answer, position string, err error) {
	if lineage != rc.lineage {
		return nil, "", errNewLineage
	}
	var names []string
	var w workload
	args := []string{milliseconds(loadLease), strconv.Itoa(maxCopyBytes)}
	for _, q := range questions {
		wish := string(q.Unwanted)
		if q.Seize {
			wish = "!"
		}
		names, args = append(names, scope+q.Key), append(args, wish)
		if !w.add(q.Key, 0, 0) {
			break
		}
	}
	due := rc.takeDue()
	for deadline := time.Now().Add(rc.timeout); ; {
		asked := time.Now()
		var reply []rueidis.RedisMessage
		due, reply, err = rc.runIndexed(rc.scripts.ask, scope, names, due, args)
		switch {
		case err != nil:
			return nil, "", err
		case len(reply) > 0:
			rc.due.Store(&due)
			return rc.parseAnswers(reply, scope, questions[:len(names)], asked)
		case asked.After(deadline):
			return nil, "", errIndexBehind
		}
	}
}

// index moves the index's cursor past all that the stream holds by now, and returns the ID of its last entry.
func (rc *remoteConn) index() (position string, err error) {
	_, position, err = rc.ask(rc.lineage, "", nil)
	if due := rc.due.Load(); err == nil && due != nil && len(*due) > 0 {
		_, position, err = rc.ask(rc.lineage, "", nil)
	}
	return position, err
}

func (rc *remoteConn) parseAnswers(reply []rueidis.RedisMessage, scope string, questions []remote.Question, asked time.Time) ([]remote.Answer, string, error) {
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
			if a.Copy, isWhole = stored.decode(rc.copyName(scope+questions[i].Key), asked); !isWhole {
				a.Kind = remote.Damaged
			}
		}
		answers[i] = a
	}
	return answers, position, nil
}

// store ends the first of the leases, and says how many, and how many of their copies Redis took.
func (rc *remoteConn) store(scope string, leases []remote.Lease, copies map[string]remote.Copy) (ended int, stored uint64, err error) {
	var names, args []string
	var w workload
	now := time.Now()
	for _, lease := range leases {
		var s storedCopy
		c, hasCopy := copies[lease.Key]
		if hasCopy {
			s = encodeCopy(rc.copyName(scope+lease.Key), lease.Ticket, c, now)
		}
		names, args = append(names, scope+lease.Key), append(args, string(lease.Ticket), milliseconds(s.life), s.tags, s.data)
		if !w.add(lease.Key, len(s.tags)+len(s.data), len(c.Tags)) {
			break
		}
	}
	due, reply, err := rc.runIndexed(rc.scripts.store, scope, names, rc.takeDue(), args)
	if err != nil || len(reply) != 1 {
		return 0, 0, cmp.Or(err, errBadReply)
	}
	rc.due.Store(&due)
	stored, err = reply[0].AsUint64()
	return len(names), stored, err
}

// renew extends the first of the leases, and says how many.
func (rc *remoteConn) renew(scope string, leases []remote.Lease) (renewed int, err error) {
	var keys, args []string
	var w workload
	for _, lease := range leases {
		keys, args = append(keys, rc.leaseName(scope+lease.Key)), append(args, string(lease.Ticket))
		if !w.add(lease.Key, 0, 0) {
			break
		}
	}
	return len(keys), rc.run(rc.scripts.renew, keys, append(args, milliseconds(loadLease))).Error()
}
