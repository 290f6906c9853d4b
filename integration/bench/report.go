//go:build linux && !prong_portable

package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"
)

// spread is a median with the quartiles around it.
type spread struct{ low, median, high float64 }

func spreadOf(values []float64) spread {
	sorted := slices.Sorted(slices.Values(values))
	at := func(q float64) float64 {
		i, part := math.Modf(q * float64(len(sorted)-1))
		if part == 0 {
			return sorted[int(i)]
		}
		return sorted[int(i)]*(1-part) + sorted[int(i)+1]*part
	}
	return spread{at(0.25), at(0.5), at(0.75)}
}

// line compares one figure of prong's with one other side's, or with none.
type line struct {
	figure
	row          string
	other        side
	ours, theirs spread
	ratio        spread // of the rounds' own ratios; above 1, prong is better
}

func (r result) column(s side, figure int) (values []float64) {
	for _, round := range r.values[s] {
		values = append(values, round[figure])
	}
	return values
}

func (r result) lines() (lines []line) {
	for i, f := range r.figures {
		ours := r.column(prong, i)
		alone, before := line{figure: f, row: r.name, ours: spreadOf(ours)}, len(lines)
		for _, other := range r.sides[1:] {
			theirs := r.column(other, i)
			if math.IsNaN(theirs[0]) {
				continue
			}
			ratios := make([]float64, len(ours))
			for j := range ratios {
				ratios[j] = f.advantage(ours[j], theirs[j])
			}
			l := alone
			l.other, l.theirs, l.ratio = other, spreadOf(theirs), spreadOf(ratios)
			lines = append(lines, l)
		}
		if len(lines) == before {
			lines = append(lines, alone)
		}
	}
	return lines
}

// advantage is how many times better ours is than theirs.
func (f figure) advantage(ours, theirs float64) float64 {
	switch {
	case ours == theirs: // two zeros too
		return 1
	case f.more:
		return ours / theirs
	}
	return theirs / ours
}

// number keeps about three digits.
func number(x float64) string {
	switch {
	case x >= 100:
		return fmt.Sprintf("%.0f", x)
	case x >= 10:
		return fmt.Sprintf("%.1f", x)
	}
	return fmt.Sprintf("%.2f", x)
}

func (l line) cells() []string {
	ours := number(l.ours.median) + " " + l.unit
	if l.other == "" {
		return []string{l.row, l.title, ours, "", "", number(l.ours.low) + "–" + number(l.ours.high)}
	}
	theirs := number(l.theirs.median) + " " + l.unit
	if l.other != nginx {
		theirs = string(l.other) + " " + theirs
	}
	return []string{
		l.row, l.title, ours, theirs, number(l.ratio.median) + "×",
		number(l.ratio.low) + "–" + number(l.ratio.high),
	}
}

// sections sorts lines into the four tables.
func sections(lines []line) (headline, rivals, proxy, rest []line) {
	for _, l := range lines {
		switch {
		case l.proxy:
			proxy = append(proxy, l)
		case l.other != nginx && l.other != "":
			rivals = append(rivals, l)
		case l.headline:
			headline = append(headline, l)
		default:
			rest = append(rest, l)
		}
	}
	return headline, rivals, proxy, rest
}

// report is Markdown, padded so that it also reads well in a terminal.
func report(lines []line) string {
	headline, rivals, proxy, rest := sections(lines)
	return table("Against nginx with ngx_lua", "nginx", headline) +
		table("Against the choices in Go, and prong's plainer calls", "other", rivals) +
		table("The caching proxy, against nginx and Varnish", "other", proxy) +
		table("Latency, memory and scale", "nginx", rest)
}

func table(title, other string, lines []line) string {
	if len(lines) == 0 {
		return ""
	}
	rows := [][]string{{"row", "figure", "prong", other, "ratio", "spread"}}
	for _, l := range lines {
		rows = append(rows, l.cells())
	}
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var rule []string
	for _, width := range widths {
		rule = append(rule, strings.Repeat("-", width))
	}
	var b strings.Builder
	fmt.Fprintf(&b, "### %s\n\n", title)
	for _, row := range slices.Insert(rows, 1, rule) {
		for i, cell := range row {
			fmt.Fprintf(&b, "| %-*s ", widths[i], cell)
		}
		b.WriteString("|\n")
	}
	return b.String() + "\n"
}
