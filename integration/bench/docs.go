//go:build linux && !prong_portable

package main

import (
	"cmp"
	"debug/buildinfo"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"time"
)

const (
	pageName, chartName = "performance.md", "performance.svg"
	beginMark           = "<!-- begin: written by go run -C integration/bench . -docs ../../docs -->\n"
	endMark             = "<!-- end -->\n"
)

// readPage returns the page's text up to and from the part that the benchmark writes.
func readPage(dir string) (head, tail string, err error) {
	page := filepath.Join(dir, pageName)
	text, err := os.ReadFile(page)
	if err != nil {
		return "", "", err
	}
	head, rest, _ := strings.Cut(string(text), beginMark)
	_, tail, found := strings.Cut(rest, endMark)
	if !found {
		return "", "", fmt.Errorf("%s lacks the lines %q and %q", page, beginMark, endMark)
	}
	return head + beginMark, endMark + tail, nil
}

// writeDocs redraws the chart and replaces the tables in the page.
func writeDocs(dir string, lines []line, conditions string) error {
	head, tail, err := readPage(dir)
	if err != nil {
		return err
	}
	headline, _, _, _ := sections(lines)
	if err := os.WriteFile(filepath.Join(dir, chartName), []byte(chart(headline)), 0o644); err != nil {
		return err
	}
	body := "\n![The ratios of the first table, as bars](" + chartName + ")\n\n" + report(lines) + conditions + "\n"
	return os.WriteFile(filepath.Join(dir, pageName), []byte(head+body+tail), 0o644)
}

// conditions describes the run that is about to begin: its hardware and its versions.
func (l *lab) conditions() string {
	memory, _ := procBytes("/proc/meminfo", "MemTotal")
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	loads, _ := os.ReadFile("/proc/loadavg")
	load, _, _ := strings.Cut(string(loads), " ")
	versions := []string{runtime.Version()}
	for _, tool := range [][2]string{{"nginx", "-v"}, {"varnishd", "-V"}, {"wrk", "-v"}, {"redis-server", "-v"}} {
		out, _ := exec.Command(locate(tool[0]), tool[1]).CombinedOutput() // wrk's exits with 1
		if v := versionPattern.Find(out); v != nil {
			versions = append(versions, tool[0]+" "+string(v))
		}
	}
	if out, err := exec.Command("dpkg-query", "-Wf", "${Version}", "libnginx-mod-http-lua").Output(); err == nil {
		versions = append(versions, "ngx_lua "+string(versionPattern.Find(out)))
	}
	if info, err := buildinfo.ReadFile(filepath.Join(l.bin, "rivals")); err == nil {
		for _, dep := range info.Deps {
			switch name := path.Base(strings.TrimSuffix(dep.Path, "/v2")); name {
			case "fasthttp", "otter", "fastcache", "freecache", "rueidis":
				versions = append(versions, name+" "+strings.TrimPrefix(dep.Version, "v"))
			}
		}
	}
	return fmt.Sprintf("- Run: %s, rounds: %d, load average beforehand: %s.\n- Hardware: %s, %d CPUs, %.0f GiB, Linux %s on %s.\n- Versions: %s.\n",
		time.Now().Format(time.DateOnly), l.rounds, load,
		cmp.Or(procField("/proc/cpuinfo", "model name"), "unnamed CPU"), runtime.NumCPU(), memory/(1<<30),
		versionPattern.Find(kernel), runtime.GOARCH, strings.Join(versions, ", "))
}

var versionPattern = regexp.MustCompile(`\d+\.\d+\.\d+`)
