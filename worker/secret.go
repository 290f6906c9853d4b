package worker

// Secret returns size random bytes, such as a key that signs cookies. Every worker of the host gets the same
// bytes for a name, through reloads and upgrades, until the server stops. They are in no log, status, listing
// or file. Other hosts have other bytes.
//
// It may be called at any time, and each call returns a new copy. A name has 1 to 200 bytes, and keeps the
// size that it was first asked for with, which is at most 4096. A server has at most 256 names.
func (w *Worker) Secret(name string, size int) ([]byte, error) { return w.runtime().Secret(name, size) }
