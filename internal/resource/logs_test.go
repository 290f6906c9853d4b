package resource

import (
	"encoding/json"
	"maps"
	"os"
	"testing"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/must"
)

func TestALogOfAnyDirectiveReachesAnotherProcessUnderItsName(t *testing.T) {
	sent := LogFiles{}
	for _, name := range []config.LogName{errorLog, accessLog(""), accessLog("api"), {Directive: "slow_log", Server: "api"}} {
		sent[name] = new(os.File)
	}
	var files []*os.File
	data, err := json.Marshal(sent.Refs(func(f *os.File) workermsg.FileRef {
		files = append(files, f)
		return workermsg.FileRef(len(files))
	}))
	must.OK(t, err)
	var refs workermsg.Logs
	must.OK(t, json.Unmarshal(data, &refs))
	got := AdoptLogFiles(refs, func(ref workermsg.FileRef) *os.File { return ref.In(files) })
	must.Equal(t, maps.Equal(got, sent), true)
}
