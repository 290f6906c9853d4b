package realip

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/prong/prong/internal/config"
)

const nobody = "invalid AddrPort" // how the zero value prints

// v2 returns a binary header with that command, kind and block.
func v2(command, kind byte, block string) string {
	return binarySignature + string([]byte{command, kind, byte(len(block) >> 8), byte(len(block))}) + block
}

var (
	endpoints4 = "\xc0\x00\x02\x01" + "\xc0\x00\x02\x02" + "\x30\x39\x01\xbb"
	endpoints6 = string(net.ParseIP("2001:db8::1")) + string(net.IPv6loopback) + "\x30\x39\x01\xbb"
	longestIP  = strings.Repeat("ffff:", 7) + "ffff"
)

var goodHeaders = map[string]string{
	"PROXY TCP4 192.0.2.1 192.0.2.2 12345 443\r\n":                      "192.0.2.1:12345",
	"PROXY TCP4 1.1.1.1 2.2.2.2 0 0\r\n":                                "1.1.1.1:0",
	"PROXY TCP6 :: :: 1 1\r\n":                                          "[::]:1",
	"PROXY TCP6 ::ffff:192.0.2.1 ::1 1 2\r\n":                           "192.0.2.1:1",
	"PROXY TCP6 " + longestIP + " " + longestIP + " 65535 65535\r\n":    "[" + longestIP + "]:65535",
	"PROXY UNKNOWN " + longestIP + " " + longestIP + " 65535 65535\r\n": nobody,
	"PROXY UNKNOWN\r\n":                                                 nobody,
	"PROXY UNKNOWN \r\r\r\n":                                            nobody,

	v2(0x21, 0x11, endpoints4):                                           "192.0.2.1:12345",
	v2(0x21, 0x21, endpoints6):                                           "[2001:db8::1]:12345",
	v2(0x21, 0x11, endpoints4+"\x02\x00\x03a.b"):                         "192.0.2.1:12345",
	v2(0x21, 0x11, endpoints4+"\x04\xff\xf0"+strings.Repeat(".", 65520)): "192.0.2.1:12345",
	v2(0x20, 0x00, ""):                                                   nobody,
	v2(0x20, 0x11, endpoints4):                                           nobody,
	v2(0x20, 0xff, "x"):                                                  nobody,
	v2(0x21, 0x00, "x"):                                                  nobody,
	v2(0x21, 0x12, endpoints4):                                           nobody,
	v2(0x21, 0x31, strings.Repeat("\x00", 216)):                          nobody,
}

var badHeaders = []string{
	"GET / HTTP/1.1\r\n",
	"\x16\x03\x01\x02\x00\x01",
	"proxy TCP4 1.1.1.1 2.2.2.2 1 2\r\n",
	"PROXY UDP4 1.1.1.1 2.2.2.2 1 2\r\n",
	"PROXY TCP4 1.1.1.1 2.2.2.2 1 2\n",
	"PROXY TCP4 1.1.1.1 2.2.2.2 1\r\n",
	"PROXY TCP4 1.1.1.1 2.2.2.2 1 2 3\r\n",
	"PROXY TCP4 1.1.1.1  2.2.2.2 1 2\r\n",
	"PROXY TCP4 1.1.1.01 2.2.2.2 1 2\r\n",
	"PROXY TCP4 1.1.1.1 2.2.2.2 01 2\r\n",
	"PROXY TCP4 1.1.1.1 2.2.2.2 +1 2\r\n",
	"PROXY TCP4 1.1.1.1 2.2.2.2 1 65536\r\n",
	"PROXY TCP4 ::1 2.2.2.2 1 2\r\n",
	"PROXY TCP6 1.1.1.1 ::1 1 2\r\n",
	"PROXY TCP6 fe80::1%x ::1 1 2\r\n",
	"PROXY \r\n",
	"PROXY UNKNOWN " + strings.Repeat("x", 92) + "\r\n",
	strings.Replace(v2(0x21, 0x11, endpoints4), "QUIT", "QUIZ", 1),
	v2(0x11, 0x11, endpoints4),
	v2(0x22, 0x11, endpoints4),
	v2(0x21, 0x41, endpoints4),
	v2(0x21, 0x13, endpoints4),
	v2(0x21, 0x11, endpoints4[1:]),
	v2(0x21, 0x21, endpoints4),
}

const request = "GET / HTTP/1.1\r\nHost: a\r\n\r\n"

func TestAProxyHeaderIsReadToItsEndAndNoFurther(t *testing.T) {
	for header, want := range goodHeaders {
		for _, deliver := range []func(io.Reader) io.Reader{iotest.OneByteReader, func(r io.Reader) io.Reader { return r }} {
			r := strings.NewReader(header + request)
			got, err := ReadProxyHeader(deliver(r))
			if err != nil || got.String() != want || r.Len() != len(request) {
				t.Errorf("%.120q gave %v, %v and left %d bytes; want %s and %d", header, got, err, r.Len(), want, len(request))
			}
		}
	}
}

func TestAMalformedProxyHeaderIsRefused(t *testing.T) {
	for _, header := range badHeaders {
		if got, err := ReadProxyHeader(strings.NewReader(header + request)); !errors.Is(err, ErrMalformed) || got.IsValid() {
			t.Errorf("%q gave %v, %v", header, got, err)
		}
	}
}

func TestOnlyASilentPeerGivesEOF(t *testing.T) {
	for header := range goodHeaders {
		for n := range min(len(header), 300) {
			want := io.ErrUnexpectedEOF
			if n == 0 {
				want = io.EOF
			}
			if got, err := ReadProxyHeader(strings.NewReader(header[:n])); !errors.Is(err, want) || got.IsValid() {
				t.Errorf("%q gave %v, %v", header[:n], got, err)
			}
		}
	}
}

func FuzzProxyHeader(f *testing.F) {
	for header := range goodHeaders {
		f.Add(header[:min(len(header), 300)] + request)
	}
	for _, header := range badHeaders {
		f.Add(header)
	}
	f.Fuzz(func(t *testing.T, input string) {
		r := strings.NewReader(input)
		client, err := ReadProxyHeader(r)
		read := len(input) - r.Len()
		text := strings.HasPrefix(input, textSignature)
		switch {
		case text && read > maxTextLength:
			t.Fatalf("read %d bytes of a line", read)
		case client.Addr().Zone() != "", client.Addr().Is4In6(), err != nil && client.IsValid():
			t.Fatalf("gave %v, %v", client, err)
		case err != nil:
		case text && read != strings.Index(input, "\r\n")+2, !text && read != binaryFixed+int(input[14])<<8+int(input[15]):
			t.Fatalf("read %d bytes, which is not the header's length", read)
		}
	})
}

var proxies = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fe80::/10")}

func TestOnlyListedPeersAreTrusted(t *testing.T) {
	conf := &config.RealIP{From: proxies}
	for peer, want := range map[net.Addr]bool{
		&net.TCPAddr{IP: net.IP{10, 1, 2, 3}}:                  true,
		&net.TCPAddr{IP: net.IPv4(10, 1, 2, 3)}:                true, // in 16 bytes
		&net.TCPAddr{IP: net.ParseIP("fe80::1"), Zone: "eth0"}: true,
		&net.TCPAddr{IP: net.IP{11, 1, 2, 3}}:                  false,
		&net.TCPAddr{}:                                         false,
		&net.UnixAddr{}:                                        false,
		nil:                                                    false,
	} {
		if got := conf.Trusts(peer); got != want {
			t.Errorf("%v: trusted is %v", peer, got)
		}
	}
	if !(&config.RealIP{FromUnix: true}).Trusts(&net.UnixAddr{}) {
		t.Error("unix: does not trust the peer of a unix socket")
	}
}

func TestAHeaderIsBelievedOnlyAsFarAsTrustedProxiesVouchForIt(t *testing.T) {
	for _, c := range []struct{ lines, last, recursive string }{
		{"1.1.1.1", "1.1.1.1:0", "1.1.1.1:0"},
		{"6.6.6.6, 1.1.1.1:80", "1.1.1.1:80", "1.1.1.1:80"},
		{"6.6.6.6, 1.1.1.1,10.0.0.1 ,\t10.0.0.2,", "10.0.0.2:0", "1.1.1.1:0"},
		{"6.6.6.6\n1.1.1.1, 10.0.0.1\n10.0.0.2", "10.0.0.2:0", "1.1.1.1:0"},
		{"10.0.0.1, 10.0.0.2", "10.0.0.2:0", "10.0.0.1:0"},
		{"2001:db8::1, ::ffff:10.0.0.1", "10.0.0.1:0", "[2001:db8::1]:0"},
		{"[2001:db8::1]:80", "[2001:db8::1]:80", "[2001:db8::1]:80"},
		{"6.6.6.6, [2001:db8::5], [fe80::1]", "[fe80::1]:0", "[2001:db8::5]:0"},
		{"[1.1.1.1]", nobody, nobody},
		{"[1.1.1.1:80]", nobody, nobody},
		{"[2001:db8::5", nobody, nobody},
		{"6.6.6.6, unknown, 10.0.0.1", "10.0.0.1:0", "10.0.0.1:0"},
		{"6.6.6.6, unknown", nobody, nobody},
		{"6.6.6.6\n", nobody, nobody},
		{"fe80::1%text", nobody, nobody},
		{"1.1.1.1:0", nobody, nobody},
	} {
		for recursive, want := range map[bool]string{false: c.last, true: c.recursive} {
			got := FromHeader(&config.RealIP{From: proxies, Recursive: recursive}, strings.Split(c.lines, "\n"))
			if got.String() != want {
				t.Errorf("%q, recursive %v: got %v, want %s", c.lines, recursive, got, want)
			}
		}
	}
	if got := FromHeader[[]byte](&config.RealIP{}, nil); got.IsValid() {
		t.Errorf("no header gave %v", got)
	}
}

// A client writes what it likes in the header, and the proxies add to that.
func FuzzAClientCannotChooseItsAddress(f *testing.F) {
	for _, forged := range []string{"", "6.6.6.6", "10.0.0.9, 6.6.6.6:80,", "[2001:db8::5]", "[::1", "fe80::1%x", "::ffff:6.6.6.6", "unknown\t"} {
		f.Add(forged)
	}
	f.Fuzz(func(t *testing.T, forged string) {
		conf := &config.RealIP{From: proxies, Recursive: true}
		for _, lines := range [][]string{{forged + ", 1.1.1.1, 10.0.0.1"}, {forged, "1.1.1.1", "10.0.0.1"}} {
			if got := FromHeader(conf, lines); got.String() != "1.1.1.1:0" {
				t.Fatalf("%q gave %v", lines, got)
			}
		}
		alone := FromHeader(conf, [][]byte{[]byte(forged)})
		if alone.Addr().Zone() != "" || alone.Addr().Is4In6() {
			t.Fatalf("gave %v", alone)
		}
		if alone.IsValid() && FromHeader(conf, []string{alone.Addr().String()}).Addr() != alone.Addr() {
			t.Fatalf("%v does not read back", alone)
		}
	})
}
