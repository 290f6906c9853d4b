package logs

import (
	"bytes"
	"io"
	"os"
)

// WriteLines appends p, which holds whole lines, to f. It returns the number of
// bytes that stay written.
//
// A disk that fills up takes the first part of a write and refuses the rest. The
// next line, from any process, would be joined to that part. So it is cut off
// again, back to the end of the last whole line.
//
// That needs no lock among the writers, one of which may be paused: while the disk
// is full, nobody can append behind the part. Ending the part with a newline at the
// next write would not do, since the next write may be another process's.
func WriteLines(f *os.File, p []byte) (int, error) {
	n, err := f.Write(p)
	if err == nil {
		return n, nil
	}
	whole := bytes.LastIndexByte(p[:n], '\n') + 1
	if whole < n && takeBack(f, int64(n-whole)) {
		return whole, err
	}
	return n, err
}

// takeBack removes the last n bytes that were written to f, and reports whether it
// could. It cannot if f is no regular file or may only grow, or if there was room
// again at once and another writer has used it.
func takeBack(f *os.File, n int64) bool {
	end, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return false
	}
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() != end {
		return false
	}
	if err := f.Truncate(end - n); err != nil {
		return false
	}
	// The processes share one offset. Another may have written a part of its own by now,
	// and needs the offset to find where that ends.
	if isAppending(f) {
		return true
	}
	// A standard stream that a shell has redirected may not be in append mode.
	_, err = f.Seek(end-n, io.SeekStart)
	return err == nil
}

// isAppending reports whether f is in append mode, in which package os refuses every WriteAt.
func isAppending(f *os.File) bool {
	_, err := f.WriteAt(nil, 0)
	return err != nil
}
