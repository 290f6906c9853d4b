package cluster_test

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/l2/remote"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// An asker is a host's use of the remote level, one key at a time.
type asker interface {
	ask(key string) (remote.Kind, remote.Ticket)
	store(lease remote.Lease, c remote.Copy)
}

type presentHost struct{ *sharer }

func (h presentHost) ask(key string) (remote.Kind, remote.Ticket) {
	a := askFor(h.sharer, []string{key})[0]
	return a.Kind, a.Ticket
}

func (h presentHost) store(lease remote.Lease, c remote.Copy) {
	h.node.Remote("users", h.counts).Hold([]remote.Lease{lease}, must.Patience)(map[string]remote.Copy{lease.Key: c})
}

// A pinnedHost runs the scripts in testdata/scripts-v1, which hosts that are not upgraded yet run on the same keys.
type pinnedHost struct {
	t     *testing.T
	redis *redistest.Server
}

const keyPrefix = "{" + stream + "}:1:"

func (h pinnedHost) run(script, key string, args ...string) string {
	source := must.Read(h.t, "testdata/scripts-v1/index.lua") + must.Read(h.t, "testdata/scripts-v1", script)
	server := regexp.MustCompile(`master_replid:(\w+)`).FindStringSubmatch(h.redis.Do("INFO", "replication"))[1]
	return h.redis.Do(append([]string{
		"EVAL", source, "5", stream, keyPrefix + "index", keyPrefix + "marks", keyPrefix + "copy:5:users:" + key, keyPrefix + "lease:5:users:" + key,
		server, strconv.FormatUint(rand.Uint64(), 36), keyPrefix, "5:users:", "1000",
	}, args...)...)
}

func (h pinnedHost) ask(key string) (remote.Kind, remote.Ticket) {
	answer := regexp.MustCompile(`^\[\S+ \[(\d) ([\w:]+)`).FindStringSubmatch(h.run("ask.lua", key, "2000", "2097152", ""))
	return remote.Kind(answer[1][0] - '0'), remote.Ticket(answer[2])
}

func (h pinnedHost) store(lease remote.Lease, c remote.Copy) {
	tags, data := cluster.EncodeCopy(keyPrefix+"copy:5:users:"+lease.Key, lease.Ticket, c)
	h.run("store.lua", lease.Key, string(lease.Ticket), "3600000", tags, data)
}

func TestHostsOfBothScriptsShareCopiesAndNeitherGivesAnInvalidatedOne(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	hosts := []asker{pinnedHost{t, redis}, presentHost{startSharer(t, redis.URL)}, presentHost{startSharer(t, redis.URL)}}
	random := rand.New(rand.NewPCG(1, 2))
	tagOf := func(key string) string { return key[:1] }
	keys := slices.Concat(numbered("a", 3), numbered("b", 3), numbered("c", 3))

	type load struct {
		host  int
		began int // the step
	}
	loads := map[remote.Ticket]load{}
	voided := map[string]int{} // the step of each key's last invalidation
	var running []remote.Lease
	var fetched [2][2]int // by whether the reader's and the loader's scripts are the present ones
	for step := 1; step <= 800; step++ {
		key := keys[random.IntN(len(keys))]
		void := func(fields string, concerns func(string) bool) {
			redis.Do(strings.Fields("XADD " + stream + " * v 1 " + fields)...)
			for _, k := range keys {
				if concerns(k) {
					voided[k] = step
				}
			}
		}
		switch dice := random.IntN(200); {
		case dice < 1:
			void("op reset", func(string) bool { return true })
		case dice < 2:
			void("op purge cache users", func(string) bool { return true })
		case dice < 10:
			void("op purge cache users tag "+tagOf(key), func(k string) bool { return tagOf(k) == tagOf(key) })
		case dice < 50:
			void("op delete cache users key "+key, func(k string) bool { return k == key })
		case dice < 100 && len(running) > 0:
			lease := running[0]
			running = running[1:]
			hosts[loads[lease.Ticket].host].store(lease, remote.Copy{Value: []byte("v"), Tags: []string{tagOf(lease.Key)}})
		default:
			host := random.IntN(len(hosts))
			switch kind, ticket := hosts[host].ask(key); kind {
			case remote.Leased:
				loads[ticket], running = load{host, step}, append(running, remote.Lease{Key: key, Ticket: ticket})
			case remote.Found:
				if loads[ticket].began <= voided[key] {
					t.Fatalf("at step %d host %d got a copy of %s from step %d, which step %d invalidated", step, host, key, loads[ticket].began, voided[key])
				}
				fetched[min(host, 1)][min(loads[ticket].host, 1)]++
			default:
				must.Equal(t, kind, remote.Busy)
			}
		}
	}
	if min(fetched[0][0], fetched[0][1], fetched[1][0], fetched[1][1]) == 0 {
		t.Errorf("some hosts never fetched the copies of others: %v", fetched)
	}
}
