package metrics

import (
	"encoding/json"
	"fmt"
	"strconv"
	"unicode/utf16"
)

// MarshalJSON escapes every character that is not printable. JSON lets most of
// them stand, but this document is often read in a terminal.
func (s Status) MarshalJSON() ([]byte, error) {
	type plain Status
	data, err := json.Marshal(plain(s))
	if err != nil {
		return nil, err
	}
	out := make([]byte, 0, len(data))
	for _, r := range string(data) {
		if strconv.IsPrint(r) {
			out = append(out, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out, nil
}
