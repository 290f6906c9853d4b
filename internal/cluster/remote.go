package cluster

import (
	"context"
	"strconv"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
)

const (
	// loadLease is how long a host that dies while loading holds up the others.
	loadLease  = 2 * time.Second
	renewEvery = loadLease / 4
)

// remoteLevel is one cache's copies in Redis, as one worker sees them.
//
// # The stream is the authority
//
// Other programs, and hosts without a remote level, only ever add entries to the stream. So no writer
// is asked to remove a copy. Instead every script that touches copies first reads the entries that
// no script has read yet (lua/index.lua), and sums them up in the index:
//
//   - An entry for a key removes the key's copy and its lease.
//   - An entry for tags, or for a whole cache, advances the index's clock and marks each with it.
//   - A reset begins a new era, which has a random name. So does every doubt: the server's
//     replication ID has changed, the entry read last is gone, or a part of the index is missing.
//
// A load begins by taking its key's lease, and is given a ticket: the era and the clock. It may leave
// a copy only while it has the lease, and the copy keeps the ticket. A copy is given out only if its
// era is the present one, and neither its cache nor any of its tags has a later mark. Scripts are
// atomic, so:
//
//	(1) A copy that Redis gives out comes from a load that began after every entry in this server's
//	    stream that names its key, one of its tags or its cache.
//
// Eviction cannot break that. Losing a copy or a lease costs a load, and losing anything else ends the era.
//
// # Deletes that are due
//
// A script may touch only the keys that its caller has declared, and the caller cannot know which keys
// the new entries name. So a script carries out the deletes of the keys that it was given, which is all
// that (1) needs, and returns the names of the others as due. The worker declares those in its next
// call, so a hit takes one round trip however much else is being deleted.
//
// The index's cursor stays before the first delete that is due, and so each script reads the entries
// after it again. That repeats nothing: a purge gets the same reading of the clock each time, and the
// deletes that have been carried out are listed in the index as done. To a script that
// ignores that list, as those in testdata/scripts-v1 do, the entries are merely unread.
//
// # Why no invalidated value returns
//
// Take an invalidation W that has been made on this host, or has reached it, and a miss that claims its
// key in L2 after W was applied there. (A miss with an earlier claim is overtaken, like any load.)
//
//   - W is this host's own, and may not be in the stream yet. It was queued before it was applied (see
//     Void), and the miss waits until the relay has sent it (see gate.go). Then (1) holds for W.
//   - W came from the stream, or was sent to it, in the relay's present lineage. A script's reply counts
//     only if the INFO that follows it names that lineage's server, so W is in its stream, and (1) holds.
//     Whatever the script did on another server belongs to an era that the hosts there end.
//   - W belongs to an earlier lineage, and this server may never have had it. Before the relay adopted
//     this lineage it added a reset, which came after W and ended the era of every older load.
//
// A loader may itself read the caches of its host, which may not have had W yet. Its result would
// then be older than its ticket. So a lease is used only once the host has applied the stream up to it.
// For the same reason a loader is not given the entry that a write of this host's is about to replace:
// see l2's pending.go.
//
// # What was rejected
//
// Each host could check a copy against the entries that it has seen. But a new host has seen none, and
// no copy could outlive the stream's history. The price of the index is that the copies must lie
// beside the stream, on one node of a Redis Cluster.
type remoteLevel struct {
	queue
	scope  string // begins the names of the cache's keys and tags in Redis
	counts *cacheopt.Counters
}

// Remote returns the remote level of one of the Config's Remote caches. It queues the cache's writes,
// so the cache needs no [Node.Queue].
func (n *Node) Remote(cache string, counts *cacheopt.Counters) remote.Store {
	return &remoteLevel{queue: queue{node: n, cache: cache}, scope: strconv.Itoa(len(cache)) + ":" + cache + ":", counts: counts}
}

// Void implements [remote.Store].
func (r *remoteLevel) Void(e l2.Event) {
	_ = r.add(e.Append(nil)) // fails only if the zones are closed, and has logged that
}

// Ask implements [remote.Store].
func (r *remoteLevel) Ask(ctx context.Context, questions []remote.Question) []remote.Answer {
	if ctx.Done() == nil || r.node.remote.Load() == nil {
		return r.ask(questions)
	}
	// A caller may leave at any time, but the exchange goes on: it may win leases, which must be given back.
	answered, left := make(chan []remote.Answer), make(chan struct{})
	go func() {
		answers := r.ask(questions)
		select {
		case answered <- answers:
		case <-left:
			r.finish(leasesIn(questions, answers), nil)
		}
	}()
	select {
	case answers := <-answered:
		return answers
	case <-ctx.Done():
		close(left)
		return make([]remote.Answer, len(questions))
	}
}

func (r *remoteLevel) ask(questions []remote.Question) []remote.Answer {
	answers := make([]remote.Answer, len(questions))
	if rc := r.node.remote.Load(); rc != nil {
		rc.fail(r.askOver(rc, questions, answers))
	}
	for _, a := range answers {
		if a.Kind == remote.Alone {
			r.counts.RemoteSkips.Add(1)
		}
	}
	return answers
}

// askOver fills in answers. Those that it has not come to when it fails stay Alone.
func (r *remoteLevel) askOver(rc *remoteConn, questions []remote.Question, answers []remote.Answer) error {
	p, err := r.node.awaitSent(rc.timeout, r.cache, questions)
	if err != nil {
		return err
	}
	var position string
	for done := 0; done < len(questions) && err == nil; {
		var some []remote.Answer
		some, position, err = rc.ask(p.Lineage, r.scope, questions[done:])
		done += copy(answers[done:], some)
	}
	leases := leasesIn(questions, answers)
	if err == nil && len(leases) > 0 && !p.hasApplied(position) {
		err = r.node.awaitApplied(rc.timeout, position)
	}
	if err != nil && len(leases) > 0 {
		r.finish(leases, nil)
		for i := range answers {
			if answers[i].Kind == remote.Leased {
				answers[i] = remote.Answer{}
			}
		}
	}
	return err
}

func leasesIn(questions []remote.Question, answers []remote.Answer) (leases []remote.Lease) {
	for i, a := range answers {
		if a.Kind == remote.Leased {
			leases = append(leases, remote.Lease{Key: questions[i].Key, Ticket: a.Ticket})
		}
	}
	return leases
}

// Hold implements [remote.Store].
func (r *remoteLevel) Hold(leases []remote.Lease, limit time.Duration) func(map[string]remote.Copy) {
	loading, loaded := context.WithTimeout(context.Background(), limit)
	renewal := time.AfterFunc(renewEvery, func() { // most loads are over before this costs a goroutine
		for ok := true; ok; ok = sleep(loading, renewEvery) {
			r.renew(leases)
		}
	})
	return func(copies map[string]remote.Copy) {
		r.finish(leases, copies) // which for a large batch takes many scripts, so the renewals go on
		renewal.Stop()
		loaded()
	}
}

func (r *remoteLevel) renew(leases []remote.Lease) {
	for rc := r.node.remote.Load(); rc != nil && len(leases) > 0; rc = r.node.remote.Load() {
		renewed, err := rc.renew(r.scope, leases)
		rc.fail(err)
		leases = leases[renewed:]
	}
}

// finish ends the leases, and stores the copies. If Redis is out of reach, the leases lapse.
func (r *remoteLevel) finish(leases []remote.Lease, copies map[string]remote.Copy) {
	for rc := r.node.remote.Load(); rc != nil && len(leases) > 0; rc = r.node.remote.Load() {
		ended, stored, err := rc.store(r.scope, leases, copies)
		if err != nil {
			rc.fail(err)
			return
		}
		r.counts.RemoteStores.Add(stored)
		leases = leases[ended:]
	}
}
