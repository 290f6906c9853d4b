package config

import (
	"io/fs"
	"math"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
)

// A controlGroup is the folder in which the kernel shows one cgroup's limits.
type controlGroup struct {
	root fs.FS
	dir  string
	v2   bool
}

// read returns "" for a file that is absent, which means no limit.
func (g controlGroup) read(name string) string {
	data, _ := fs.ReadFile(g.root, path.Join(g.dir, name))
	return strings.TrimSpace(string(data))
}

// controlGroups returns this process's groups for a controller, with those of their ancestors that
// are mounted, whose limits apply too. A host may have both versions of cgroups at once, and a group
// in the one that lacks the controller just has none of its files.
func controlGroups(root fs.FS, controller string) (groups []controlGroup) {
	for _, mount := range cgroupMounts(root, controller) {
		own, ok := membership(root, controller, mount.v2)
		if !ok {
			continue
		}
		below, ok := mount.pathTo(own)
		if !ok {
			continue
		}
		for dir := below; ; dir = path.Dir(dir) {
			groups = append(groups, controlGroup{root, path.Join(".", mount.point, dir), mount.v2})
			if dir == "/" {
				break
			}
		}
	}
	return groups
}

// membership returns the name of this process's group, from lines such as "4:cpu,cpuacct:/docker/1"
// in version 1 and "0::/pod/app" in version 2.
func membership(root fs.FS, controller string, v2 bool) (group string, ok bool) {
	text, _ := fs.ReadFile(root, "proc/self/cgroup") // no file, no groups
	for line := range strings.SplitSeq(string(text), "\n") {
		fields := strings.SplitN(line, ":", 3)
		if len(fields) == 3 && (v2 && fields[1] == "" || !v2 && listHas(fields[1], controller)) {
			return fields[2], true
		}
	}
	return "", false
}

func listHas(list, item string) bool { return slices.Contains(strings.Split(list, ","), item) }

// A cgroupMount shows one group and all below it. A container is usually shown only its own.
type cgroupMount struct {
	point string // the folder
	top   string // the name of the group that is shown there
	v2    bool
}

var mountUnescaper = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// cgroupMounts returns the mounts that may have a controller. A line of mountinfo is
//
//	ID PARENT DEVICE TOP POINT OPTIONS [OPTIONAL_FIELD...] - TYPE SOURCE CONTROLLERS_AND_OPTIONS
func cgroupMounts(root fs.FS, controller string) (mounts []cgroupMount) {
	text, _ := fs.ReadFile(root, "proc/self/mountinfo")
	for line := range strings.SplitSeq(string(text), "\n") {
		before, after, _ := strings.Cut(line, " - ")
		place, kind := strings.Split(before, " "), strings.Split(after, " ")
		if len(place) < 5 || len(kind) < 3 {
			continue
		}
		v2 := kind[0] == "cgroup2"
		if v2 || kind[0] == "cgroup" && listHas(kind[2], controller) {
			mounts = append(mounts, cgroupMount{mountUnescaper.Replace(place[4]), mountUnescaper.Replace(place[3]), v2})
		}
	}
	return mounts
}

// pathTo returns the path from the mount's top to a group, or else to its nearest ancestor that can
// be found. It fails if the mount shows only other groups.
//
// In a cgroup namespace, the names of both start from the namespace's root, with "/.." for each level
// above that. The names of those levels are hidden, so from a top above the root there is no way down.
func (m cgroupMount) pathTo(group string) (string, bool) {
	top := strings.TrimSuffix(m.top, "/")
	below, isBelow := strings.CutPrefix(group+"/", top+"/")
	if isBelow {
		return path.Join("/", below), !strings.HasPrefix(below, "../")
	}
	topIsAboveRoot := strings.ReplaceAll(top, "/..", "") == ""
	return "/", topIsAboveRoot
}

// MemoryLimit returns the bytes that this process's control groups allow, or
// math.MaxInt64 if they set no limit.
func MemoryLimit() int64 { return memoryLimit(os.DirFS("/")) }

func memoryLimit(root fs.FS) int64 {
	limit := int64(math.MaxInt64)
	for _, group := range controlGroups(root, "memory") {
		file := "memory.limit_in_bytes"
		if group.v2 {
			file = "memory.max"
		}
		// For no limit, version 2 shows "max", and version 1 the highest multiple of a page below 1<<63.
		if n, err := strconv.ParseInt(group.read(file), 10, 64); err == nil && n > 0 && n < 1<<62 {
			limit = min(limit, n)
		}
	}
	return limit
}
