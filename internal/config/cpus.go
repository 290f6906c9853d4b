package config

import (
	"io/fs"
	"os"
	"path"
	"runtime"
	"strconv"
	"strings"
)

// usableCPUs is the meaning of "worker_processes auto". GOMAXPROCS will not do:
// the environment overrides it, and it never follows a quota below two.
func usableCPUs() int {
	return limitByQuota(runtime.NumCPU(), os.DirFS("/"))
}

// limitByQuota lowers cpus to the tightest quota, rounded up, among this
// process's control group and its ancestors. In a container the group's own
// folder is often absent, and the mount's root stands for it.
func limitByQuota(cpus int, root fs.FS) int {
	read := func(name string) string {
		data, _ := fs.ReadFile(root, name) // no file, no limit
		return strings.TrimSpace(string(data))
	}
	for line := range strings.Lines(read("proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) != 3 {
			continue
		}
		for group := path.Join("/", fields[2]); ; group = path.Dir(group) {
			var quota, period string
			if fields[1] == "" { // cgroup v2
				quota, period, _ = strings.Cut(read(path.Join("sys/fs/cgroup", group, "cpu.max")), " ")
			} else if strings.Contains(","+fields[1]+",", ",cpu,") {
				quota = read(path.Join("sys/fs/cgroup/cpu", group, "cpu.cfs_quota_us"))
				period = read(path.Join("sys/fs/cgroup/cpu", group, "cpu.cfs_period_us"))
			}
			q, _ := strconv.Atoi(quota) // "max" and -1 mean no limit
			p, _ := strconv.Atoi(period)
			if q > 0 && p > 0 {
				cpus = min(cpus, (q+p-1)/p)
			}
			if group == "/" {
				break
			}
		}
	}
	return cpus
}
