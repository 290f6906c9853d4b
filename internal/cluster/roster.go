package cluster

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/internal/zone"
)

const (
	// rosterPrefix begins the key of each watched host in the relay's zone, and has the format's version.
	// The value is the host's due time in decimal nanoseconds. The roster is no part of the place, which
	// is written for each batch and read for each remote miss.
	rosterPrefix = "due.1:"

	// These two keep the roster within its zone, whatever the stream holds.
	maxWatched = 1024
	maxHostLen = 32
)

// A roster lists the hosts that this one watches: see silence.go. Changes outlive the relay once they are saved.
type roster struct {
	records records
	due     map[string]time.Duration // by uptime: when each counts as silent
	unsaved map[string]bool
}

func loadRoster(records records) (*roster, error) {
	r := &roster{records: records, due: map[string]time.Duration{}, unsaved: map[string]bool{}}
	for key, err := range records.Names(zone.Dict) {
		if err != nil {
			return nil, err
		}
		host, ok := strings.CutPrefix(key, rosterPrefix)
		if !ok {
			continue
		}
		stored, err := records.get(key)
		if err != nil {
			return nil, err
		}
		if stored != nil {
			r.due[host] = parseUptime(stored)
		}
	}
	return r, nil
}

func (r *roster) expect(host string, due time.Duration) {
	if _, known := r.due[host]; known || len(r.due) < maxWatched && len(host) <= maxHostLen {
		r.due[host], r.unsaved[host] = due, true
	}
}

// postpone makes sure that none of the hosts is overdue before until.
func (r *roster) postpone(hosts []string, until time.Duration) {
	for _, host := range hosts {
		if due, known := r.due[host]; known && due < until {
			r.expect(host, until)
		}
	}
}

func (r *roster) forget(hosts ...string) {
	for _, host := range hosts {
		if _, known := r.due[host]; known {
			delete(r.due, host)
			r.unsaved[host] = true
		}
	}
}

func (r *roster) forgetAll() {
	for host := range r.due {
		r.forget(host)
	}
}

// overdue returns the hosts that were due before now, sorted.
func (r *roster) overdue(now time.Duration) (hosts []string) {
	for host, due := range r.due {
		if due < now {
			hosts = append(hosts, host)
		}
	}
	slices.Sort(hosts)
	return hosts
}

// save removes before it adds, so that the zone never holds more than maxWatched.
func (r *roster) save() error {
	for host := range r.unsaved {
		if _, known := r.due[host]; !known {
			if err := r.records.remove(rosterPrefix + host); err != nil {
				return fmt.Errorf("saving the roster of hosts: %w", err)
			}
			delete(r.unsaved, host)
		}
	}
	for host := range r.unsaved {
		if err := r.records.put(rosterPrefix+host, formatUptime(r.due[host]), zone.Always); err != nil {
			return fmt.Errorf("saving the roster of hosts: %w", err)
		}
		delete(r.unsaved, host)
	}
	return nil
}
