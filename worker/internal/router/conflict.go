package router

import "slices"

// A group holds routes whose first few segments can match one path. It finds the
// few routes that a new one might conflict with, so that only those pairs are
// judged. One ServeMux for all routes would be simpler, but it compares each new
// pattern with every earlier one that ends in a slash or a "{rest...}".
//
// A group sorts its routes into subgroups by their next segment, and does so only
// when a search passes through it. A route lies both under its own segment and
// under "longer", so a search for a wildcard takes one step, not one for each literal.
type group struct {
	unsorted []*route

	ended    []*route // have no further segment
	rests    []*route // take whatever follows
	literals map[string]*group
	wild     *group
	longer   *group // the routes of literals and wild together
}

// with adds a route to a group that may have to be made.
func (g *group) with(rt *route) *group {
	if g == nil {
		g = new(group)
	}
	g.unsorted = append(g.unsorted, rt)
	return g
}

// sort files the new routes by their segment at depth.
func (g *group) sort(depth int) {
	for _, rt := range g.unsorted {
		if depth == len(rt.segments) {
			g.ended = append(g.ended, rt)
			continue
		}
		switch seg := rt.segments[depth]; seg.kind {
		case rest:
			g.rests = append(g.rests, rt)
			continue
		case wildcard:
			g.wild = g.wild.with(rt)
		case literal:
			if g.literals == nil {
				g.literals = make(map[string]*group)
			}
			g.literals[seg.text] = g.literals[seg.text].with(rt)
		}
		g.longer = g.longer.with(rt)
	}
	g.unsorted = nil
}

// overlapping returns every route that matches some path that the segments, from depth on, match too.
func (g *group) overlapping(segments []segment, depth int) []*route {
	if g == nil {
		return nil
	}
	g.sort(depth)
	if depth == len(segments) {
		return g.ended
	}
	switch seg := segments[depth]; seg.kind {
	case literal:
		return slices.Concat(g.rests, g.literals[seg.text].overlapping(segments, depth+1), g.wild.overlapping(segments, depth+1))
	case wildcard:
		return slices.Concat(g.rests, g.longer.overlapping(segments, depth+1))
	default:
		return slices.Concat(g.rests, g.longer.everything())
	}
}

func (g *group) everything() []*route {
	if g == nil {
		return nil
	}
	return slices.Concat(g.unsorted, g.ended, g.rests, g.longer.everything())
}
