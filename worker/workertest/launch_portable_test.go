//go:build !linux || prong_portable

package workertest_test

import (
	"testing"

	"github.com/prong/prong/worker/workertest"
)

func TestLaunchSkipsWhereThereIsNoMaster(t *testing.T) {
	var inner *testing.T
	t.Run("launch", func(t *testing.T) {
		inner = t
		workertest.Launch(t, "./testdata/app", "")
	})
	if !inner.Skipped() {
		t.Error("it was not skipped")
	}
}
