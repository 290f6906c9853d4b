package state_test

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/must"
)

// The samples in testdata/v1 are from the stop of this host, which had not sent one delete. Their
// entries never expire. The label of main.state has a field that is retired.
const sampleConf = mainZone + missZone + users + "cache items { shm main; } cluster redis://127.0.0.1:1;"

func TestFilesOfVersion1GiveBackCachesTagsAndThePlaceInTheCluster(t *testing.T) {
	dir := t.TempDir()
	must.OK(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	s := start(t, dir, sampleConf)
	users, items := s.cache("users"), s.cache("items")
	must.Equal(t, load(t, users, "plain no-plain tagged no-tagged")+load(t, items, "plain"), "")
	must.OK(t, users.Invalidate(t.Context(), "team"))
	must.Equal(t, load(t, users, "plain no-plain tagged no-tagged"), "tagged no-tagged")
	must.OK(t, items.Invalidate(t.Context(), "any"))
	must.Equal(t, load(t, items, "plain"), "")

	bookmark, err := cluster.Suspend(cluster.Config{
		Backlog: s.core(config.BacklogZone), Relay: s.core(config.RelayZone), Caches: []cluster.Cache{s.cfg.Caches[0].In(s.core)},
	})
	must.OK(t, err)
	got, err := json.Marshal(bookmark)
	must.OK(t, err)
	must.Equal(t, string(got), `{"host":"HOST","lineage":"0123/0/prong:default","cursor":{"id":"1700000000000-4","sum":"7"},`+
		`"caches":["users"],"unsent":[{"cache":"users","event":"AQAAAAAAAAAAADQy"}]}`)
}
