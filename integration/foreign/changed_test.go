package foreign

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/prong/prong/integration/foreign/opaquepb"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

// counted is a test whose failures are only counted.
type counted struct {
	testing.TB
	failures atomic.Int32
}

func (c *counted) Errorf(string, ...any) { c.failures.Add(1) }

func TestUsingAMessageIsNoChangeAndSettingAFieldIs(t *testing.T) {
	test := &counted{TB: t}
	w := workertest.Start(test, "http { shared_dict d 4m; cache c { shm d; } }", func(*worker.Worker) error { return nil }).Worker
	cache, err := worker.Cache[private](w, "c")
	must.OK(t, err)
	use := func(key string, m proto.Message, f func(proto.Message)) {
		load := func(context.Context, string) (private, error) { return private{m}, nil }
		got, _, err := cache.Get(t.Context(), key, load)
		must.OK(t, err)
		f(got.value.(proto.Message))
		must.OK(t, cache.Delete(t.Context(), key))
	}

	random := rand.New(rand.NewPCG(1, 2))
	for i := range 50 {
		for _, m := range []proto.Message{fill(random, new(opaquepb.Account), 2), timestamppb.Now()} {
			use(strconv.Itoa(i), m, func(got proto.Message) {
				must.OK(t, must.Err(proto.Marshal(got)))
				must.OK(t, must.Err(prototext.Marshal(got)))
				must.Equal(t, proto.Equal(proto.Clone(got), m), true)
			})
		}
	}
	must.Equal(t, test.failures.Load(), 0)

	use("open", timestamppb.Now(), func(m proto.Message) { m.(*timestamppb.Timestamp).Seconds++ })
	must.Equal(t, test.failures.Load(), 1)
	use("opaque", opaquepb.Account_builder{Friends: []*opaquepb.Account{{}}}.Build(), func(m proto.Message) {
		m.(*opaquepb.Account).GetFriends()[0].SetName("ada")
	})
	must.Equal(t, test.failures.Load(), 2)
}
