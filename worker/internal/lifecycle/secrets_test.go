package lifecycle

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
)

// smallStateZone is like a server's.
func smallStateZone(t *testing.T) *shm.Zone {
	state, err := shm.New("state", 256<<10)
	must.OK(t, err)
	t.Cleanup(func() { state.Close() })
	return state
}

func secretOf(t *testing.T, r *Runtime, name string, size int) string {
	t.Helper()
	secret, err := r.Secret(name, size)
	must.OK(t, err)
	must.Equal(t, len(secret), size)
	return hex.EncodeToString(secret)
}

func TestASecretBelongsToOneNameOnOneHost(t *testing.T) {
	state := smallStateZone(t)
	first := secretOf(t, peer(state, 1), "a", 32)
	mine, err := peer(state, 1).Secret("a", 32)
	must.OK(t, err)
	clear(mine)
	must.Equal(t, secretOf(t, peer(state, 2), "a", 32), first)
	if secretOf(t, peer(state, 1), "b", 32) == first || secretOf(t, peer(smallStateZone(t), 1), "a", 32) == first {
		t.Error("another name or another host has the same secret")
	}
	secretOf(t, peer(state, 1), "least", 1)
	secretOf(t, peer(state, 1), strings.Repeat("n", maxName), maxSecretSize)
}

func TestABadRequestForASecretSaysWhy(t *testing.T) {
	state := smallStateZone(t)
	first := secretOf(t, peer(state, 1), "a", 32)
	for _, c := range []struct {
		name string
		size int
		says string
	}{
		{"a", 16, `secret "a": it has 32 bytes, and is now asked for with 16: give the new size a new name`},
		{"", 16, "the name must have 1 to 200 bytes"},
		{strings.Repeat("n", maxName+1), 16, "the name must have 1 to 200 bytes"},
		{"b", 0, "the size must be 1 to 4096 bytes, not 0"},
		{"b", -1, "not -1"},
		{"b", maxSecretSize + 1, "not 4097"},
	} {
		must.Say(t, fmt.Sprint(must.Err(peer(state, 2).Secret(c.name, c.size))), c.says)
	}
	must.Equal(t, secretOf(t, peer(state, 2), "a", 32), first)
}

func TestWorkersThatRaceForEverySlotAgreeAndLeaveRoomForJobs(t *testing.T) {
	state := smallStateZone(t)
	var got [4][maxSecrets][]byte
	var workers sync.WaitGroup
	for w := range got {
		workers.Go(func() {
			for i := range maxSecrets {
				var err error
				if got[w][i], err = peer(state, 1).Secret(strconv.Itoa(i), 16); err != nil {
					t.Error(err)
				}
			}
		})
	}
	workers.Wait()
	r := peer(state, 1)
	must.Say(t, fmt.Sprint(must.Err(r.Secret("one more", 16))), "has 256 secrets", "crypto/hkdf")
	for i := range maxSecrets {
		for w := range got {
			must.Equal(t, hex.EncodeToString(got[w][i]), secretOf(t, r, strconv.Itoa(i), 16))
		}
	}
	for i := range 500 {
		must.OK(t, r.Once(strconv.Itoa(i), succeed))
	}
	must.OK(t, zonetest.Core(state).Check())
}

func TestNothingListsFlushesOrEvictsASecret(t *testing.T) {
	state := smallStateZone(t)
	core, r := zonetest.Core(state), peer(state, 1)
	first := secretOf(t, r, "a", 32)
	for key, err := range state.Keys() {
		t.Errorf("the dictionary has %q, %v", key, err)
	}
	spaces, err := core.Spaces()
	must.OK(t, err)
	must.Equal(t, len(spaces), 0)
	must.OK(t, core.FlushAll())
	core.SetEvicts(true)
	for i := range 10_000 {
		must.OK(t, state.Set(strconv.Itoa(i), make([]byte, 100), 0))
	}
	must.Equal(t, secretOf(t, r, "a", 32), first)
}

func TestASecretsStoredFormatIsRead(t *testing.T) {
	state := smallStateZone(t)
	core := zonetest.Core(state)
	// The SHA-256 of "abc" begins 0xba, or 186. That slot is another name's. The key is RFC 5869's third case.
	other := bytes.Repeat([]byte{1}, 52)
	record, err := hex.DecodeString("ba7816bf8f01cfea414140de5dae2223" + "2a000000" + "19ef24a32c717b167f33a91d6f648bdf96596776afdb6377ac434c1c293ccb04")
	must.OK(t, errors.Join(err,
		core.Put(core.PinnedKey(secretRecords, "186"), &zone.Put{Value: other}),
		core.Put(core.PinnedKey(secretRecords, "187"), &zone.Put{Value: record})))
	must.Equal(t, core.PinnedKey(secretRecords, "187").Name[8:], "\x00\x00secret1/187")
	must.Equal(t, secretOf(t, peer(state, 1), "abc", 42), "8da4e775a563c18f715f802a063c5a31b8a11f5c5ee1879ec3454e5f3c738d2d9d201395faa4b61a96c8")
}
