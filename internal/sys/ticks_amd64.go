package sys

// HasTicks says whether Ticks works on this processor.
const HasTicks = true

// Ticks reads the processor's time-stamp counter, at a third of the cost of Now. It runs at an
// unknown rate of hundreds of megahertz or more, through pauses of the process too, and may jump.
func Ticks() uint64
