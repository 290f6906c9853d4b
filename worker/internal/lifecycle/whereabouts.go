package lifecycle

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/prong/prong/internal/sys"
)

const (
	ownPackage = "/worker/internal/lifecycle."

	mostDump = 16 << 20
	// A long stack keeps its ends: what it waits for, and the app's own calls.
	innerFrames, outerFrames = 6, 10
)

// whereSetupIs returns the stack of a setup that is running, on one line and innermost call first.
// isQueued says that it only waits for another worker's run of Once.
func whereSetupIs() (where string, isQueued bool) {
	var stacks []string
	for _, stack := range sys.Stacks(mostDump) {
		frames := stack.Frames()
		has := func(function string) bool { return slices.ContainsFunc(frames, isOwn(function)) }
		// The app's code runs under protect, and whoever called that only waits for it.
		if !has("protect.func1") && !has("(*Runtime).Setup") || has("protect") || has("(*Runtime).runJob") {
			continue
		}
		isQueued = has("(*Runtime).once")
		if end := slices.IndexFunc(frames, isOwn("protect.func1")); end >= 0 {
			frames = frames[:end]
		}
		stacks = append(stacks, describe(withoutOwnCallers(frames)))
	}
	return strings.Join(stacks, "; and in "), isQueued && len(stacks) == 1
}

func isOwn(function string) func(sys.Frame) bool {
	return func(f sys.Frame) bool { return strings.HasSuffix(f.Function, ownPackage+function) }
}

// withoutOwnCallers drops the frames by which prong has called the app. A function of package worker
// that is inlined in package cmd gives its closures that one's name.
func withoutOwnCallers(frames []sys.Frame) []sys.Frame {
	for len(frames) > 1 {
		outermost := frames[len(frames)-1].Function
		if !strings.Contains(outermost, ownPackage) && !strings.Contains(outermost, "/prong/worker.") && !strings.Contains(outermost, "/prong/cmd.") {
			break
		}
		frames = frames[:len(frames)-1]
	}
	return frames
}

func describe(frames []sys.Frame) string {
	var calls []string
	for _, f := range frames {
		calls = append(calls, fmt.Sprintf("%s (%s)", path.Base(f.Function), f.Place))
	}
	if len(calls) > innerFrames+outerFrames {
		calls = slices.Replace(calls, innerFrames, len(calls)-outerFrames, "...")
	}
	return strings.Join(calls, " < ")
}
