package config

import (
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"
)

const cleanText = "# Café\nworker_processes 3;\nhttp {\n    set motto \"naïve\n😀\"; # déjà vu\n}\n"

func utf16Text(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func utf32Text(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, r := range text {
		data = order.AppendUint32(data, uint32(r))
	}
	return string(data)
}

func TestEveryWayOfSavingAFileGivesTheSameConf(t *testing.T) {
	parse := func(text string) (*Config, error) {
		c, err := Parse(text, "/")
		if err == nil {
			c.snapshot = nil
		}
		return c, err
	}
	want := must(parse(cleanText))
	for name, save := range map[string]func(string) string{
		"BOM":                func(s string) string { return "\ufeff" + s },
		"joined with BOMs":   func(s string) string { return "\ufeff" + strings.Replace(s, "http", "\ufeffhttp", 1) },
		"CRLF":               strings.NewReplacer("\n", "\r\n").Replace,
		"CRLF twice":         strings.NewReplacer("\n", "\r\r\n").Replace,
		"CR":                 strings.NewReplacer("\n", "\r").Replace,
		"DOS end of file":    func(s string) string { return s + "\x1a" },
		"no last line end":   strings.TrimSpace,
		"tabs":               strings.NewReplacer(" ", "\t").Replace,
		"no-break spaces":    strings.NewReplacer(" ", "\u00a0").Replace,
		"ideographic spaces": strings.NewReplacer(" ", "\u3000").Replace,
		"Latin-1 comments":   strings.NewReplacer("é", "\xe9", "à", "\xe0").Replace,
		"Shift JIS comments": strings.NewReplacer("é", "\x95\x5c").Replace,
		"UTF-16LE":           func(s string) string { return utf16Text("\ufeff"+s, binary.LittleEndian) },
		"UTF-16BE":           func(s string) string { return utf16Text("\ufeff"+s, binary.BigEndian) },
	} {
		if got, err := parse(save(cleanText)); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %#v, %v", name, got, err)
		}
		if _, err := parse(save(cleanText + "nonsense;")); err == nil || !strings.HasPrefix(err.Error(), "conf:7:") {
			t.Errorf("%s: a fault on line 7 gave %v", name, err)
		}
	}
}

func TestAFileThatIsNoTextIsToBeSavedAsUTF8(t *testing.T) {
	for name, save := range map[string]func(string) string{
		"UTF-16LE, no BOM": func(s string) string { return utf16Text(s, binary.LittleEndian) },
		"UTF-16BE, no BOM": func(s string) string { return utf16Text(s, binary.BigEndian) },
		"UTF-32LE":         func(s string) string { return utf32Text("\ufeff"+s, binary.LittleEndian) },
		"UTF-32BE":         func(s string) string { return utf32Text("\ufeff"+s, binary.BigEndian) },
		"UTF-32LE, no BOM": func(s string) string { return utf32Text(s, binary.LittleEndian) },
		"UTF-32BE, no BOM": func(s string) string { return utf32Text(s, binary.BigEndian) },
	} {
		t.Run(name, func(t *testing.T) {
			for _, text := range []string{cleanText, "pid a;", "# only\r\npid a;"} {
				_, err := Parse(save(text), "/")
				wantError(t, err, "save it as UTF-8")
			}
		})
	}
}

func TestAmbiguousTextIsRefusedWithItsCause(t *testing.T) {
	for text, want := range map[string]string{
		"\npid caf\xe9;":               "conf:2: byte 0xE9 is not UTF-8",
		"pid\xa0a;":                    "conf:1: byte 0xA0 is not UTF-8",
		"pid caf\ufffd;":               "lost when the file was converted",
		"pid a\u200b;":                 "invisible character U+200B",
		"pid a\x1b[0m;":                "control character U+001B",
		"\xff\xfep\x00i":               "half a character",
		"pid a;\nu\x00s\x00e\x00r\x00": "conf:2: NUL byte",
		"# a comment\u2028pid a;\n":    "conf:1: U+2028",
	} {
		_, err := Parse(text, "/")
		wantError(t, err, want)
	}
}
