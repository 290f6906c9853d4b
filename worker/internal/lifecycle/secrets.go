package lifecycle

import (
	"bytes"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/zone"
)

// Secrets are a hash table of pinned records in the jobs' zone. A name's record is in the first slot that was free,
// counting from the one that its hash picks. A record is made by one write, if its slot is still free, and never
// changes. So there is no lock, and nothing that a dead worker could leave half done.
//
// This is a stored format. The key of a slot ends in "secret1/" and its number, in decimal. Its value is
//
//	16 bytes  the start of the SHA-256 of the name, whose first byte picks the slot
//	 4 bytes  the size, little-endian
//	32 bytes  a random key, which HKDF-SHA-256 expands, with no info, to the secret
var secretRecords = zone.DeclareWord("secret1/")

const (
	maxSecrets    = 256 // they then take about a tenth of the zone
	maxSecretSize = 4096

	secretIDLen  = 16
	secretKeyAt  = secretIDLen + 4
	secretRecord = secretKeyAt + 32
)

// Secret returns the host's random bytes of that name.
func (r *Runtime) Secret(name string, size int) ([]byte, error) {
	if err := r.useZones("Secret"); err != nil {
		return nil, err
	}
	secret, err := r.secret(name, size)
	if err != nil {
		return nil, fmt.Errorf("secret %.*q: %w", maxName, name, err)
	}
	return secret, nil
}

func (r *Runtime) secret(name string, size int) ([]byte, error) {
	switch {
	case name == "" || len(name) > maxName:
		return nil, fmt.Errorf("the name must have 1 to %d bytes", maxName)
	case size < 1 || size > maxSecretSize:
		return nil, fmt.Errorf("the size must be 1 to %d bytes, not %d", maxSecretSize, size)
	}
	record, err := findSecret(r.env.Zones[config.JobsZone], name, size)
	if err != nil {
		return nil, err
	}
	if has := int(binary.LittleEndian.Uint32(record[secretIDLen:])); has != size {
		return nil, fmt.Errorf("it has %d bytes, and is now asked for with %d: give the new size a new name, or stop the server and start it again", has, size)
	}
	return hkdf.Expand(sha256.New, record[secretKeyAt:], "", size)
}

// findSecret returns the record of a name, which it makes with that size if there is none.
func findSecret(z *zone.Zone, name string, size int) ([]byte, error) {
	sum := sha256.Sum256([]byte(name))
	id, buf := sum[:secretIDLen], make([]byte, 0, secretRecord)
	for tried := 0; tried < maxSecrets; {
		k := z.PinnedKey(secretRecords, strconv.Itoa((int(id[0])+tried)%maxSecrets))
		record, err := z.Get(buf, &k, 0, new(zone.Info))
		if errors.Is(err, zone.ErrNotFound) {
			record = binary.LittleEndian.AppendUint32(append(buf, id...), uint32(size))[:secretRecord]
			rand.Read(record[secretKeyAt:])
			if err = z.Put(k, &zone.Put{Value: record, If: zone.IfAbsent}); errors.Is(err, zone.ErrExists) {
				continue // another worker has taken the slot, perhaps for this name
			}
		}
		switch {
		case err != nil:
			return nil, err
		case len(record) != secretRecord:
			return nil, zone.ErrCorrupt
		case bytes.HasPrefix(record, id):
			return record, nil
		}
		tried++
	}
	return nil, fmt.Errorf("the server has %d secrets, which is the most: for a key for each user or tenant, derive them from one with crypto/hkdf", maxSecrets)
}
