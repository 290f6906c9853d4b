package resource

import (
	"fmt"
	"os/user"
	"strconv"
)

// A User is who workers run as. It is part of the handover.
type User struct {
	Name   string   `json:"name"`
	Home   string   `json:"home"`
	UID    uint32   `json:"uid"`
	GID    uint32   `json:"gid"`
	Groups []uint32 `json:"groups"`
}

// lookUpUser takes names or numbers. Numbers need no entry in /etc, which an
// image built from scratch lacks.
func lookUpUser(name, group string) (*User, error) {
	u, err := user.Lookup(name)
	if _, numeric := parseID(name); err != nil && numeric {
		if u, err = user.LookupId(name); err != nil {
			u, err = &user.User{Username: name, Uid: name, Gid: name, HomeDir: "/"}, nil
		}
	}
	if err != nil {
		return nil, fmt.Errorf("user %q: %w", name, err)
	}
	a := &User{Name: u.Username, Home: u.HomeDir}
	a.UID, _ = parseID(u.Uid)
	a.GID, _ = parseID(u.Gid)
	if gid, numeric := parseID(group); numeric {
		a.GID = gid
	} else if group != "" {
		g, err := user.LookupGroup(group)
		if err != nil {
			return nil, fmt.Errorf("user %q: group %q: %w", name, group, err)
		}
		a.GID, _ = parseID(g.Gid)
	}
	ids, _ := u.GroupIds() // without them the worker has fewer rights, not more
	for _, id := range ids {
		if gid, ok := parseID(id); ok && id != u.Gid {
			a.Groups = append(a.Groups, gid)
		}
	}
	return a, nil
}

func parseID(s string) (uint32, bool) {
	id, err := strconv.ParseUint(s, 10, 32)
	return uint32(id), err == nil
}
