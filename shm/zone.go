package shm

import (
	"fmt"
	"iter"
	"os"
	"slices"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/zone"
)

// MinSize is the size of the smallest zone, in bytes.
const MinSize = zone.MinSize

// Zone is a handle on a shared dictionary.
type Zone zone.Zone

func (z *Zone) core() *zone.Zone { return (*zone.Zone)(z) }

func opened(name string, z *zone.Zone, err error) (*Zone, error) {
	if err != nil {
		return nil, fmt.Errorf("zone %q: %w", name, err)
	}
	return (*Zone)(z), nil
}

// Option changes how [New] and [Open] set up a zone.
type Option struct{ evicting bool }

// Evicting lets a full zone evict the dictionary's keys, as it does a cache's entries. It is for keys
// that can be made again. Without it no key leaves before its TTL, and a write that finds no room
// gives [ErrNoMemory].
func Evicting() Option { return Option{evicting: true} }

// New makes a zone of size bytes in anonymous memory, which lasts until every process has closed
// it. A child process that is given [Zone.File] shares it through [Attach]. The name, of at most
// 63 bytes, is for messages.
func New(name string, size int64, opts ...Option) (*Zone, error) {
	z, err := zone.New(name, size)
	if err == nil {
		z.SetEvicts(slices.Contains(opts, Evicting()))
	}
	return opened(name, z, err)
}

// Open shares the zone in the file at path with any process that opens it too, and makes the file,
// for its owner alone, if there is none. It never overwrites a file that is not a zone. The contents
// last until the file is removed or the host reboots; docs/standalone.md says when systemd removes one.
// Put the file on a tmpfs such as /dev/shm or /run: elsewhere the kernel keeps writing it to disk.
// It needs Linux.
//
// A file that another user owns, may read or write, or could have linked there is refused with an error
// that matches [os.ErrPermission]. All who have the zone open at one time must agree on [Evicting]: a
// call that does not gives [ErrInvalid].
func Open(path string, size int64, opts ...Option) (*Zone, error) {
	z, err := zone.Open(path, size, slices.Contains(opts, Evicting()))
	return opened(path, z, err)
}

// Attach opens the zone in f, a [Zone.File] inherited from another process. The caller still closes f.
// It needs Linux.
func Attach(f *os.File) (*Zone, error) {
	if sys.Portable { // where File is nil
		return nil, sys.NeedsLinux("sharing a zone between processes")
	}
	if f == nil {
		return nil, fmt.Errorf("attach a zone: %w: the file is nil", ErrInvalid)
	}
	z, err := zone.Attach(f)
	return opened(f.Name(), z, err)
}

// File is the file behind the zone, for [os/exec.Cmd.ExtraFiles]. [Zone.Close] closes it. It is
// nil on other systems than Linux.
func (z *Zone) File() *os.File { return z.core().File() }

// Name is the name given to [New], or the base of the path given to [Open].
func (z *Zone) Name() string { return z.core().Name() }

// Size is the zone's size in bytes.
func (z *Zone) Size() int64 { return z.core().Size() }

// Close lets go of the zone and of the locks held through this handle. Other handles are not
// affected. Calls that overlap or follow it give [ErrClosed].
func (z *Zone) Close() error { return z.fail(z.core().Close()) }

// Check verifies every invariant of the layout and gives [ErrCorrupt] if one is broken. The zone
// may be in use meanwhile.
func (z *Zone) Check() error { return z.fail(z.core().Check()) }

// FlushAll deletes all the dictionary's keys in one step, then those of each cache in this zone, and
// frees their memory. It also forgets the rates of the zone's limiters. Locks, slots and events stay.
func (z *Zone) FlushAll() error { return z.fail(z.core().FlushAll()) }

// FlushExpired frees the memory of expired entries and returns their number. Writes do that by
// themselves when they need room.
func (z *Zone) FlushExpired() (int, error) {
	n, err := z.core().FlushExpired()
	return n, z.fail(err)
}

// Keys yields the keys in no particular order, and stops after yielding an error. A key that exists
// throughout is yielded exactly once. No lock is held while the loop's body runs. Locks and the
// entries of caches are not keys.
func (z *Zone) Keys() iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for key, err := range z.core().Names(zone.Dict) {
			if !yield(key, z.fail(err)) {
				return
			}
		}
	}
}

// Stats is a zone's figures, over all the processes that share it.
type Stats struct {
	Capacity    int64  // the zone's size in bytes
	Free        int64  // bytes that hold nothing; about 95% of Capacity in an empty zone
	Entries     int64  // keys, those of caches and expired ones that are still there included
	Evictions   uint64 // live entries dropped to make room, a limiter's keys included
	Expirations uint64 // expired entries whose memory was reclaimed
	Recoveries  uint64 // repairs after a process died in the middle of a write
	Refusals    uint64 // writes to the dictionary that gave ErrNoMemory
}

// Stats returns the zone's figures.
func (z *Zone) Stats() (Stats, error) {
	st, err := z.core().Stats()
	return Stats{z.Size(), st.Free, st.Entries, st.Evictions, st.Expirations, st.Recoveries, st.Refusals}, z.fail(err)
}
