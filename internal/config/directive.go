package config

import (
	"fmt"
	"slices"
	"strings"
)

// directive is a row of the tables that parsing, defaults, printing and the
// test of the manual all go by.
type directive struct {
	name    string
	args    string // how the arguments are written, for messages and the manual
	def     string // the default, as arguments; empty if there is none
	repeats bool
	secret  bool // its arguments must appear in no message
	value
}

// value binds a directive to its place in a Config.
type value struct {
	min, max int // the number of arguments

	set  func(args []string) error
	open func(args []string) ([]directive, error) // in place of set, for a block

	// show returns the arguments of each line to print, already quoted.
	show func() []string
}

func (d directive) usage() string {
	head := strings.TrimSpace(d.name + " " + d.args)
	if d.open != nil {
		return head + " { ... }"
	}
	return head + ";"
}

func find(directives []directive, name string) (directive, bool) {
	i := slices.IndexFunc(directives, func(d directive) bool { return d.name == name })
	if i < 0 {
		return directive{}, false
	}
	return directives[i], true
}

func applyDefaults(directives []directive) {
	for _, d := range directives {
		if d.def == "" {
			continue
		}
		if err := d.set(strings.Fields(d.def)); err != nil {
			panic(fmt.Sprintf("conf: the default of %s: %v", d.name, err))
		}
	}
}

func (p *parser) mainDirectives() []directive {
	c := p.config
	return []directive{
		{name: "master_process", args: "on|off", def: "on", value: whenOff(&c.Single)},
		{name: "worker_processes", args: "NUMBER|auto", def: "auto", value: p.workerProcesses()},
		{name: "worker_threads", args: "NUMBER", def: "1", value: number(&c.WorkerThreads, 1, 1024)},
		{name: "worker_cpu_affinity", args: "auto|off", def: "off", value: toggle(&c.WorkerCPUAffinity, "auto")},
		{name: "worker_rlimit_nofile", args: "NUMBER|off", def: "off", value: orOff(&c.WorkerRlimitNofile, number(&c.WorkerRlimitNofile, 1, 1<<30))},
		{name: "worker_shutdown_timeout", args: "TIME", def: "30s", value: duration(&c.WorkerShutdownTimeout, positive)},
		{name: "worker_timeout", args: "TIME|off", def: "30s", value: orOff(&c.WorkerTimeout, duration(&c.WorkerTimeout, minWorkerTimeout))},
		{name: "worker_max_memory", args: "SIZE|off", def: "off", value: orOff(&c.WorkerMaxMemory, size(&c.WorkerMaxMemory, 1<<20, maxSize))},
		{name: "user", args: "USER [GROUP]", value: p.user()},
		{name: "pid", args: "PATH", value: p.path(&c.PID)},
		{name: "error_log", args: "stderr|PATH [LEVEL] [json]", def: "stderr info", value: p.errorLog()},
		{name: "events", value: nested(p.eventsDirectives)},
		{name: "http", value: nested(p.httpDirectives)},
	}
}

func (p *parser) eventsDirectives() []directive {
	return []directive{
		{name: "worker_connections", args: "NUMBER", def: "65536", value: number(&p.config.WorkerConnections, 1, 1<<30)},
	}
}

func (p *parser) httpDirectives() []directive {
	// What servers inherit is applied here only to find its mistakes: see serverBlock.
	return append(p.httpOnlyDirectives(), p.recording(&p.httpUses, p.inheritedDirectives(new(Server)))...)
}

func (p *parser) httpOnlyDirectives() []directive {
	zone, alias := p.zone(false), p.zone(true)
	alias.show = nil
	return []directive{
		{name: "shared_dict", args: zoneArgs, repeats: true, value: zone},
		{name: "lua_shared_dict", args: zoneArgs, repeats: true, value: alias},
		{name: "set", args: "NAME VALUE", repeats: true, secret: true, value: p.variable()},
		{name: "admin_listen", args: "ADDRESS|off", def: "off", value: p.adminListen()},
		{name: "cluster", args: clusterArgs, secret: true, value: p.cluster()},
		{name: "cache", args: "NAME", repeats: true, value: value{min: 1, max: 1, open: p.openCache}},
		{name: "server", args: "[NAME]", repeats: true, value: value{max: 1, open: p.openServer}},
	}
}
