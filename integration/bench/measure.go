//go:build linux && !prong_portable

package main

import (
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
)

// workload is what -rows selects: one way to run the sides, which gives one or more figures.
type workload struct {
	name    string
	sides   []side // prong first
	figures []figure
	open    func(*lab, side) (round, error)
	once    bool // it gives about the same figures every time
}

// round runs one side once and returns a value for each figure, NaN where the side has none.
type round func() ([]float64, error)

// figure is one line of the report.
type figure struct {
	title, unit string
	headline    bool // it goes in the first table and the chart
	proxy       bool // it goes in the proxy's table
	more        bool // more is better
}

// result holds a workload's values by side, then round, then figure.
type result struct {
	workload
	values map[side][][]float64
}

// measure starts every side and runs them in turn, round after round.
func (l *lab) measure(w workload, progress func()) (result, error) {
	defer l.stopServers()
	res := result{w, map[side][][]float64{}}
	rounds := map[side]round{}
	for _, s := range w.sides {
		var err error
		if rounds[s], err = w.open(l, s); err != nil {
			return res, fmt.Errorf("%s: %s: %w", w.name, s, err)
		}
	}
	if err := l.startProfile(w.name); err != nil {
		return res, err
	}
	order := slices.Clone(w.sides)
	for range l.rounds {
		for _, s := range order {
			values, err := rounds[s]()
			if err != nil {
				return res, fmt.Errorf("%s: %s: %w", w.name, s, err)
			}
			res.values[s] = append(res.values[s], values)
		}
		slices.Reverse(order) // so that a drift of the machine favours no side
		progress()
		if w.once {
			break
		}
	}
	return res, nil
}

// startProfile profiles one worker of the last prong to have started, until it stops, unless it has a way of its own.
func (l *lab) startProfile(name string) error {
	for _, s := range slices.Backward(l.servers) {
		if l.profiles != "" && s.side == prong {
			path := filepath.Join(l.profiles, name+".pprof")
			if s.profile != nil {
				return s.profile(path)
			}
			_, err := s.workers[0].get("/profile?path=" + url.QueryEscape(path))
			return err
		}
	}
	return nil
}

// warm runs a round and discards it: the first one pays for page faults and for LuaJIT's compiling.
func warm(r round) (round, error) {
	_, err := r()
	return r, err
}
