package syntax

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"
	"unicode/utf16"
)

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode turns a file's bytes into text whose lines end in "\n".
//
// Bytes of a legacy code page pass through unchanged, because nothing says which
// page it is: the scanner skips them in comments and refuses them elsewhere.
func Decode(data []byte) (string, error) {
	text := string(data)
	if width, order := wideEncoding(data); width > 1 {
		if len(data)%width != 0 {
			return "", errors.New("the file looks like UTF-16 or UTF-32 but ends in half a character: save it as UTF-8")
		}
		text = decodeWide(data, width, order)
	}
	text = strings.TrimPrefix(text, "\ufeff")
	text = strings.TrimSuffix(text, "\x1a") // the end-of-file mark of DOS tools
	return lineEnds.Replace(text), nil
}

// wideEncoding returns the size and order of data's code units. Without a
// byte-order mark it relies on a conf starting with an ASCII character.
func wideEncoding(data []byte) (width int, order binary.ByteOrder) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"), len(data) >= 4 && data[0] != 0 && string(data[1:4]) == "\x00\x00\x00":
		return 4, binary.LittleEndian
	case starts("\x00\x00\xfe\xff"), len(data) >= 4 && data[3] != 0 && starts("\x00\x00\x00"):
		return 4, binary.BigEndian
	case starts("\xff\xfe"), len(data) >= 2 && data[0] != 0 && data[1] == 0:
		return 2, binary.LittleEndian
	case starts("\xfe\xff"), len(data) >= 2 && data[0] == 0 && data[1] != 0:
		return 2, binary.BigEndian
	}
	return 1, nil
}

func decodeWide(data []byte, width int, order binary.ByteOrder) string {
	if width == 2 {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		return string(utf16.Decode(units))
	}
	runes := make([]rune, len(data)/4)
	for i := range runes {
		runes[i] = rune(order.Uint32(data[4*i:]))
	}
	return string(runes)
}
