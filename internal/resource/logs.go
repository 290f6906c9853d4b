package resource

import "os"

// StreamNamed returns the standard stream that a log's path stands for, or nil. Such a path cannot
// simply be opened: the stream may be a socket.
func StreamNamed(path string) *os.File {
	switch path {
	case "", "/dev/stderr":
		return os.Stderr
	case "/dev/stdout":
		return os.Stdout
	}
	// Every other name for a stream, such as /dev/fd/1, is a link. A file that the conf names
	// directly is opened for appending, even if a stream goes there too.
	if name, err := os.Lstat(path); err != nil || name.Mode().Type() != os.ModeSymlink {
		return nil
	}
	target, err := os.Stat(path)
	if err != nil {
		return nil
	}
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if info, err := stream.Stat(); err == nil && os.SameFile(info, target) {
			return stream
		}
	}
	return nil
}
