//go:build linux && !prong_portable

package resource

import (
	"strings"
	"testing"
)

func TestAccountsAreFoundByNameOrNumber(t *testing.T) {
	for _, c := range []struct {
		user, group string
		uid, gid    uint32
		err         string
	}{
		{user: "root"},
		{user: "0", group: "54322", gid: 54322},
		{user: "54321", uid: 54321, gid: 54321},
		{user: "54321", group: "root", uid: 54321},
		{user: "no-such-user", err: `user "no-such-user"`},
		{user: "root", group: "no-such-group", err: `group "no-such-group"`},
	} {
		got, err := lookUpUser(c.user, c.group)
		if c.err != "" {
			if err == nil || !strings.Contains(err.Error(), c.err) {
				t.Errorf("%+v: got %v", c, err)
			}
		} else if err != nil || got.UID != c.uid || got.GID != c.gid {
			t.Errorf("%+v: got %+v, %v", c, got, err)
		}
	}
}
