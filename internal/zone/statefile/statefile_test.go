package statefile

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// rewrite reads all of a file, and returns what a Writer makes of it.
func rewrite(t *testing.T, data string) (*File, []byte) {
	f, err := Open(strings.NewReader(data), int64(len(data)))
	must.OK(t, err)
	out, err := os.Create(filepath.Join(t.TempDir(), "state"))
	must.OK(t, err)
	defer out.Close()
	summary := f.Summary
	summary.Entries = 0
	w, r := NewWriter(out, summary), new(Reader)
	copyItem := func() error {
		for w.AddItem(&r.Item, string(r.Key)); r.HasMore(); {
			part, last, err := r.NextPart(MaxWhole, true)
			must.OK(t, err)
			if r.Item.Kind == List || r.Item.Placed {
				w.AddPart(part, last)
			} else {
				w.AddBytes(part)
			}
		}
		return nil
	}
	must.OK(t, f.EachSection(func(s Section) error {
		return w.WriteSection(s.Rank, func() error { return r.EachItem(f, s, copyItem) })
	}))
	must.OK(t, must.Err(w.Finish()))
	return f, []byte(must.Read(t, out.Name()))
}

func TestAWriterGivesThePinnedBytes(t *testing.T) {
	sample := must.Read(t, "testdata/state-v2.bin")
	_, written := rewrite(t, sample)
	must.Equal(t, string(written), sample)
}

func TestTheSectionsOfVersion1AreThoseOfVersion2(t *testing.T) {
	sample := must.Read(t, "testdata/state-v1.bin")
	f, written := rewrite(t, sample)
	must.Equal(t, f.Entries, 5)
	must.Equal(t, bytes.HasPrefix(written[headerSize:], []byte(sample[headerSize:f.trailerAt])), true)
}
