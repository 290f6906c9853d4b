package config

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"time"
)

// SandboxSuffix ends the name of a file that holds a [Sandbox], as JSON, and is given in place of a conf.
const SandboxSuffix = ".workertest"

// A Sandbox is a conf as workertest.Launch runs it. The text is often the one from production, so the
// Config that it gives has none of the text's addresses, files or Redis. The text is not rewritten,
// which keeps an error's line number true.
//
// The test that writes the file and the app that reads it are built from the same source.
type Sandbox struct {
	Text    []byte `json:"text"`
	Dir     string `json:"dir"` // where relative paths start
	PID     string `json:"pid"`
	Workers int    `json:"workers"`
	// Addresses has those of each server, by name: one that the workers share, then one for each alone.
	Addresses map[string][]string `json:"addresses"`
}

// openSandbox makes the source a sandbox's, if its file is named as one.
func (s *source) openSandbox() error {
	if !strings.HasSuffix(s.Path, SandboxSuffix) {
		return nil
	}
	s.Sandbox = new(Sandbox)
	data, err := readRegular(s.Path)
	if err == nil {
		err = json.Unmarshal(data, s.Sandbox)
	}
	if err != nil {
		return fmt.Errorf("cannot read %s, which by its name is workertest's: %w", s.Path, err)
	}
	s.useText(s.Sandbox.Text)
	s.Sandbox.Text = nil // or the snapshot would have it twice
	return nil
}

// confine follows the parsing, so a conf that a server would refuse is refused here too.
func (b *Sandbox) confine(c *Config, path string) error {
	c.ForTest()
	c.Path, c.PID, c.Admin = path, b.PID, nil
	c.Single, c.WorkerProcesses, c.WorkersReason = false, b.Workers, ""
	// These suit the production host, and the race detector multiplies a worker's memory.
	c.User, c.Group, c.WorkerCPUAffinity, c.WorkerRlimitNofile, c.WorkerMaxMemory = "", "", false, 0, 0
	// The test learns of a crash from the log.
	c.ErrorLog.Path, c.ErrorLog.Level = "", min(c.ErrorLog.Level, slog.LevelWarn)
	for i := range c.Zones {
		c.Zones[i].State, c.Zones[i].HugePages = "", false
	}
	for i := range c.Servers {
		s := &c.Servers[i]
		addresses := b.Addresses[s.Name]
		if len(addresses) != 1+b.Workers {
			return fmt.Errorf("the test has no ports for %s", s.Title())
		}
		s.Listen, s.AccessLog, s.TLS = nil, AccessLog{}, TLS{VerifyClient: VerifyOff}
		for _, address := range addresses {
			s.Listen = append(s.Listen, Listen{Network: "tcp4", Address: address})
		}
	}
	c.sandbox = b
	return nil
}

// ForTest makes the changes that every test's conf has, with a master or without.
func (c *Config) ForTest() {
	c.IsForTest = true
	// A drain need not wait for the idle connections of the test's other clients.
	for i, s := range c.Servers {
		c.Servers[i].KeepaliveMinTimeout = min(s.KeepaliveMinTimeout, 200*time.Millisecond)
	}
}

// ListenersOf returns the addresses on which a worker accepts. Only in a sandbox are they not all.
func (c *Config) ListenersOf(worker int) []Listen {
	if c.sandbox == nil {
		return c.Listeners()
	}
	var own []Listen
	for _, s := range c.Servers {
		own = append(own, s.Listen[0], s.Listen[1+worker])
	}
	return own
}
