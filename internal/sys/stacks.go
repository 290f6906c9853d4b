package sys

import (
	"bytes"
	"fmt"
	"path"
	"runtime"
	"strings"
)

// This file is the one place that reads stacks. Go shows those of other goroutines only as text, whose
// form it does not promise. If that changes, a Stack has no frames and no arguments, and nothing else fails.

// A Frame is one call on a stack.
type Frame struct {
	Function string // with its package's import path
	Place    string // such as "server.go:12"
}

// Callers returns the frames of the running goroutine, from the function that calls it outwards.
func Callers() (frames []Frame) {
	const mostFrames, own = 256, 2 // the second counts runtime.Callers and this function
	callers := make([]uintptr, mostFrames)
	for all, more := runtime.CallersFrames(callers[:runtime.Callers(own, callers)]), true; more; {
		var f runtime.Frame
		f, more = all.Next()
		frames = append(frames, Frame{f.Function, fmt.Sprintf("%s:%d", path.Base(f.File), f.Line)})
	}
	return frames
}

// A Stack is one goroutine's part of a dump. Each call is a line with the function and its
// arguments, and an indented line with its place.
type Stack []byte

// Stacks stops the process to dump all goroutines, and returns those that the first mostBytes show.
func Stacks(mostBytes int) (stacks []Stack) {
	for size := 64<<10 + runtime.NumGoroutine()<<10; ; size *= 4 {
		dump := make([]byte, min(size, mostBytes))
		if n := runtime.Stack(dump, true); n < len(dump) || size >= mostBytes {
			for text := range bytes.SplitSeq(dump[:n], []byte("\n\n")) {
				stacks = append(stacks, text)
			}
			return stacks
		}
	}
}

// Frames returns the goroutine's calls, the innermost first.
func (s Stack) Frames() (frames []Frame) {
	lines := strings.Split(string(s), "\n")
	for i := 1; i < len(lines) && !strings.HasPrefix(lines[i-1], "created by "); i++ {
		place, isPlace := strings.CutPrefix(lines[i], "\t")
		if arguments := strings.LastIndexByte(lines[i-1], '('); isPlace && arguments >= 0 {
			place, _, _ = strings.Cut(place, " +0x")
			frames = append(frames, Frame{lines[i-1][:arguments], path.Base(place)})
		}
	}
	return frames
}

// FirstArgument returns the first word that was passed to the innermost function whose name has the
// given end, or 0 if there is none.
func (s Stack) FirstArgument(function string) (word uint64) {
	if _, arguments, found := bytes.Cut(s, []byte(function+"(")); found {
		_, _ = fmt.Fscanf(bytes.NewReader(arguments), "0x%x", &word) // word stays 0
	}
	return word
}
