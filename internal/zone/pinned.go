package zone

import "encoding/binary"

// PinnedKey returns the key of a record that lasts as long as the zone. The record lies among the words: nothing evicts,
// lists, flushes or saves it. rest tells the records of one name apart.
//
// Its value must have 3 to 556 bytes, since 2 would make it the name of a space. A new value of the same
// length overwrites the old where it lies, so that no copy of the old is left in free memory.
func (z *Zone) PinnedKey(which WordName, rest string) Key {
	name := binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint64(nil, z.seed), uint16(Dict))
	return z.Key(spaceNames, string(name)+which.suffix+rest)
}
