package resource

import (
	"fmt"
	"os"
	"slices"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/config/syntax"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource/state"
	"github.com/prong/prong/internal/sys"
)

// Check tries what a start needs of the conf, and changes nothing: all that [Resolve] does, and
// the state files and the cluster's certificates. It returns the notices that a start would log.
func Check(cfg *config.Config) (notices []string, err error) {
	resolved, err := Resolve(cfg, cfg.Single || sys.Portable)
	if err != nil {
		return nil, err
	}
	notices = resolved.Notices
	if err := state.Check(cfg); err != nil {
		return nil, err
	}
	// At a start it is the workers that read these, as the conf's user.
	if c := cfg.Cluster; c != nil {
		files := cluster.Config{CAFile: c.CAFile, CertFile: c.CertFile, KeyFile: c.KeyFile}
		if err := files.CheckFiles(); err != nil {
			return nil, fmt.Errorf("cluster: %w", err)
		}
	}
	if warning := MemoryWarning(cfg); warning != "" {
		notices = append(notices, warning)
	}
	return notices, nil
}

// Resolved is what a conf names, looked up.
type Resolved struct {
	Notices []string
	User    *User                     // nil if workers stay who the master is
	TLS     map[string]*workermsg.TLS // by server
}

// Resolve tries what the conf's text cannot show: that the user exists, that the
// certificates can be read, and that the zones have room for their caches.
func Resolve(cfg *config.Config, oneProcess bool) (r Resolved, err error) {
	r.Notices = slices.Clone(cfg.Notices)
	if oneProcess {
		err = r.doWithoutMaster(cfg)
	} else {
		err = r.lookUpUser(cfg)
	}
	if err != nil {
		return r, err
	}
	if err := rehearseCaches(cfg); err != nil {
		return r, err
	}
	r.TLS, err = ReadCertificates(cfg)
	return r, err
}

func (r *Resolved) lookUpUser(cfg *config.Config) error {
	if cfg.User == "" {
		return nil
	}
	user, err := lookUpUser(cfg.User, cfg.Group)
	switch {
	case err != nil:
		return err
	case os.Geteuid() == 0:
		r.User = user
	case int(user.UID) != os.Geteuid():
		r.Notices = append(r.Notices, fmt.Sprintf("user %q has no effect, since the master does not run as root", cfg.User))
	}
	return nil
}

// doWithoutMaster names the directives that one process does not obey. The only one that is
// an error is user, where the app would otherwise run as root against the conf's word.
func (r *Resolved) doWithoutMaster(cfg *config.Config) error {
	if cfg.User != "" && os.Geteuid() == 0 {
		if user, err := lookUpUser(cfg.User, cfg.Group); err != nil || user.UID != 0 {
			return fmt.Errorf("user %q needs a master: one process would serve as root, so start it as that user", cfg.User)
		}
	}
	for _, directive := range []struct {
		name  string
		isSet bool
	}{
		{"user", cfg.User != ""},
		{"worker_cpu_affinity", cfg.WorkerCPUAffinity},
		{"worker_max_memory", cfg.WorkerMaxMemory > 0},
		{"worker_rlimit_nofile", cfg.WorkerRlimitNofile > 0},
		{"huge_pages", slices.ContainsFunc(cfg.Zones, func(z config.Zone) bool { return z.HugePages })},
	} {
		if directive.isSet {
			r.Notices = append(r.Notices, directive.name+" has no effect in one process")
		}
	}
	return nil
}

// rehearsalSize is the size of a zone that has room for all the caches that a conf
// may declare, and for their not-founds. A larger zone is rehearsed at this size.
const rehearsalSize = 4 << 20

// rehearseCaches opens every cache of the conf, as workers will, on zones that it
// then throws away. How many caches a zone holds, and with how long names, follows
// from its layout; trying it saves a second copy of those rules.
func rehearseCaches(cfg *config.Config) error {
	var small config.Config
	for _, want := range cfg.Zones {
		holdsPart := func(c config.Cache) bool { return slices.Contains([]string{c.Zone, c.MissZone, c.LockZone}, want.Name) }
		if slices.ContainsFunc(cfg.Caches, holdsPart) {
			small.Zones = append(small.Zones, config.Zone{Name: want.Name, Size: min(want.Size, rehearsalSize)})
		}
	}
	zones, err := OpenZones(&small, nil)
	if err != nil {
		zones.Close()
		return err
	}
	defer zones.Close()
	for _, c := range cfg.Caches {
		if _, err := c.In(zones.Named).Open(); err != nil {
			return fmt.Errorf("cache %q: %w; make the zone larger, or give the cache another", c.Name, err)
		}
	}
	return nil
}

// MemoryWarning returns a notice if the zones cannot all be full at once, or "".
// A zone takes memory only as it fills, so the kernel would say so much later, by
// killing a process. It is no error: a zone may be far larger than it ever gets.
func MemoryWarning(cfg *config.Config) string {
	var zones int64
	for _, z := range cfg.Zones {
		zones += z.Size
	}
	limit, of := config.MemoryLimit(), "the memory limit of the control group"
	if all := hostMemory(); all < limit {
		limit, of = all, "the host's memory"
	}
	if zones < limit {
		return ""
	}
	const mib = 1 << 20
	return fmt.Sprintf("the zones add up to %s, but %s is %s: as they fill, the server will be killed for lack of memory",
		syntax.FormatSize((zones+mib-1)/mib*mib), of, syntax.FormatSize(limit/mib*mib))
}
