package sys

import (
	"bytes"
	"fmt"
	"iter"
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

// Callers yields the frames of the running goroutine, from the function that calls it outwards.
func Callers() iter.Seq[Frame] {
	const mostFrames, own = 256, 2 // the second counts runtime.Callers and this function
	callers := make([]uintptr, mostFrames)
	callers = callers[:runtime.Callers(own, callers)]
	return func(yield func(Frame) bool) {
		frames := runtime.CallersFrames(callers)
		for {
			f, more := frames.Next()
			if !yield(Frame{f.Function, fmt.Sprintf("%s:%d", path.Base(f.File), f.Line)}) || !more {
				return
			}
		}
	}
}

// A Stack is one goroutine's part of a dump. Each call is a line with the function and its
// arguments, and an indented line with its place.
type Stack []byte

// Stacks stops the process to dump all goroutines, and yields those that the first mostBytes show.
func Stacks(mostBytes int) iter.Seq[Stack] {
	return func(yield func(Stack) bool) {
		for text := range bytes.SplitSeq(dump(mostBytes), []byte("\n\n")) {
			if !yield(text) {
				return
			}
		}
	}
}

func dump(mostBytes int) []byte {
	for size := 64<<10 + runtime.NumGoroutine()<<10; ; size *= 4 {
		text := make([]byte, min(size, mostBytes))
		if n := runtime.Stack(text, true); n < len(text) || size >= mostBytes {
			return text[:n]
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

// FirstArgument returns the first word that was passed to the innermost function whose name has the given end.
func (s Stack) FirstArgument(function string) (word uint64, found bool) {
	_, arguments, found := bytes.Cut(s, []byte(function+"("))
	if !found {
		return 0, false
	}
	_, err := fmt.Fscanf(bytes.NewReader(arguments), "0x%x", &word)
	return word, err == nil
}
