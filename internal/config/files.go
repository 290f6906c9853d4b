package config

import (
	"encoding/json"
	"maps"
	"slices"
)

// Files returns the paths of the conf, of its includes, and of every file that it names for the server
// to read or write. They need not exist.
func (c *Config) Files() []string {
	paths := append(c.SecretFiles(), c.PID)
	for _, log := range c.LogFiles() {
		paths = append(paths, log.Path)
	}
	for _, s := range c.Servers {
		paths = slices.Concat(paths, s.TLS.Certificates, []string{s.TLS.ClientCAs})
	}
	for _, z := range c.Zones {
		if z.State != "" {
			paths = append(paths, z.State, z.State+StateLock, z.State+StateNew, z.State+StateSetAside)
		}
	}
	if c.Cluster != nil {
		paths = append(paths, c.Cluster.CAFile, c.Cluster.CertFile)
	}
	return slices.DeleteFunc(paths, func(path string) bool { return path == "" })
}

// SecretFiles returns those of Files that may hold secrets: the conf, its includes, and the TLS keys.
func (c *Config) SecretFiles() []string {
	var src source
	_ = json.Unmarshal(c.snapshot, &src) // it was marshaled from one
	paths := slices.Sorted(maps.Keys(src.Files))
	for _, s := range c.Servers {
		paths = append(paths, s.TLS.Keys...)
	}
	if c.Cluster != nil {
		paths = append(paths, c.Cluster.KeyFile)
	}
	return slices.DeleteFunc(paths, func(path string) bool { return path == "" })
}
