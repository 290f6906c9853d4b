package zone

// The first release knows no tags, so a cache has to learn whether it has used the zone. It leaves one
// trace that cannot be missed: each of its handles takes an owner id from header.firstOwners, and
// keeps the kernel's lock on it. Later releases count their handles in header.laterOwners, and set the
// top bit of the id. So the first counter changes whenever the first release opens the zone, and one
// question to the kernel says whether any of its handles is still open.
const laterOwner = 1 << 31

// nextOwnerID returns the id for a new handle.
func (h *header) nextOwnerID() uint32 { return h.laterOwners.Add(1) | laterOwner }

// FirstReleaseUse returns the last owner id that the first release has taken, and whether one of its
// handles is still open. The id is 0 if it has had none, apart from that of a master which made the zone.
//
// A handle takes its id and then locks it. Between those two steps it does not count as open.
func (z *Zone) FirstReleaseUse() (lastID uint32, open bool) {
	lastID, ignored := z.hdr.firstOwners.Load(), z.hdr.ignoredOwners.Load()
	if lastID <= ignored {
		return 0, false
	}
	return lastID, z.owner.anyAlive(ignored+1, laterOwner)
}

// NoteMadeByMaster says that the zone's creator is a master, which stores nothing in caches. After
// a reload, a master of the first release may keep the zone open for months.
func (z *Zone) NoteMadeByMaster() { z.hdr.ignoredOwners.Store(1) }

// NoteFirstReleaseUse takes an id as if the first release had opened the zone and closed it again.
func (z *Zone) NoteFirstReleaseUse() { z.hdr.firstOwners.Add(1) }
