//go:build linux && !prong_portable

package report

import (
	"errors"
	"strings"
	"testing"

	"github.com/prong/prong/internal/config"
)

func TestAPublicCauseIsOneLineWithoutSecrets(t *testing.T) {
	confs := []*config.Config{
		{Vars: map[string]string{"dsn": "postgres://app:p%40w@db/shop", "debug": "on", "copies": "1", "empty": ""}},
		{
			Vars:    map[string]string{"token": "0123456789abcdef", "odd": `a"b c`, "pairs": "host=x password=tiger", "key": "first line\nsecond"},
			Cluster: &config.Cluster{URL: "redis://:swordfish@127.0.0.1"},
		},
	}
	environ := []string{"HOME=/etc/app/home", "LANG=C", "API_KEY=sk-live-42", "DATABASE_URL=mysql://root:letmein@db", "BARE"}
	padding := strings.Repeat("x", maxCauseBytes-4)
	for text, want := range map[string]string{
		`/etc/app/home/prong.conf:1: unknown directive "shared_dikt"`: `/etc/app/home/prong.conf:1: unknown directive "shared_dikt"`,
		"worker 1: setup: panic: boom\ngoroutine 7 [running]:":        "worker 1: setup: panic: boom",

		"dial postgres://app:p%40w@db/shop: refused": "dial ***: refused",
		"p@w is wrong":                              "*** is wrong",
		"connection is on, with 1 copy of 12":       "connection is ***, with *** copy of 12",
		"bad token 0123456789...":                   "bad token ***...",
		"bad token ...89abcdef":                     "bad token ...***",
		`"a\"b c" or ?q=a%22b+c`:                    `"***" or ?q=***`,
		"denied for tiger":                          "denied for ***",
		"bad key first line\nsecond":                "bad key ***",
		"AUTH swordfish":                            "AUTH ***",
		"C: sk-live-42 or letmein in /etc/app/home": "C: *** or *** in /etc/app/home",
		padding + "0123456789abcdef":                padding + "***…",
		padding + "mysql://root:letmein@db":         padding + "***…",
		padding + "xxxé":                            padding + "xxx…",
	} {
		if got := PublicCause(errors.New(text), confs, nil, environ); got != want {
			t.Errorf("%q\n got %q\nwant %q", text, got, want)
		}
	}
}
