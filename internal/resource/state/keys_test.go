package state_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestKeysLeftOutOfAZoneThatKeepsThemAreWarnedOf(t *testing.T) {
	const keys, warning = 2000, `level=WARN msg="some of the dictionary's keys`
	for conf, warns := range map[string]bool{"64k": true, "64k evict": false, "1m": false} {
		dir := t.TempDir()
		s := start(t, dir, "shared_dict main 1m evict state=main.state;")
		for i := range keys {
			must.OK(t, s.zone("main").Set(fmt.Sprint(i), make([]byte, 100), 0))
		}
		load(t, s.cache("users"), "ann bob")
		s.stop()

		s = start(t, dir, "shared_dict main "+conf+" state=main.state;")
		must.Equal(t, strings.Contains(s.log.String(), warning), warns)
		if warns {
			lost := 0
			for i := range keys {
				if _, err := s.zone("main").Get(fmt.Sprint(i)); err != nil {
					lost++
				}
			}
			must.Say(t, s.log.String(), fmt.Sprintf("zone=main keys=%d\n", lost))
		}
	}
}
