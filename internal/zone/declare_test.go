package zone

import (
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

var (
	testLocks = DeclareSpace(2)
	testWord  = DeclareWord("t")
)

func TestWhatIsTakenCannotBeDeclared(t *testing.T) {
	refusal := func(declare func()) (why string) {
		defer func() { why, _ = recover().(string) }()
		declare()
		return ""
	}
	for _, number := range []Space{testLocks, Dict, Locks, spaceNames, spacePieces, spaceEvents, spaceChannels, firstNamed} {
		must.Say(t, refusal(func() { DeclareSpace(number) }), "is taken")
	}
	for _, name := range []string{testWord.suffix, "p", "ab"} {
		must.Say(t, refusal(func() { DeclareWord(name) }), "is taken")
	}
}
