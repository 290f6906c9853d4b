package workermsg

import "maps"

// Messages have the unnamed server's things in fields of their own, and those of named servers in a
// map beside them. SplitUnnamed and JoinUnnamed go between that form and one map.

// SplitUnnamed takes the unnamed server's entry out of a map by server name.
func SplitUnnamed[V comparable](all map[string]V) (unnamed V, named map[string]V) {
	named = maps.Clone(all)
	delete(named, "")
	return all[""], named
}

// JoinUnnamed is the reverse of [SplitUnnamed]. A zero value gets no entry.
func JoinUnnamed[V comparable](unnamed V, named map[string]V) map[string]V {
	all := make(map[string]V)
	maps.Copy(all, named)
	if unnamed != *new(V) {
		all[""] = unnamed
	}
	return all
}

// TLS is the text of a server's certificates, in PEM.
type TLS struct {
	KeyPair           // the first, which is the default
	More    []KeyPair `json:"more,omitempty"`
	// ClientCAs are the authorities of ssl_client_certificate.
	ClientCAs []byte `json:"client_cas,omitempty"`
}

// KeyPair is a certificate chain and its key, for tls.X509KeyPair.
type KeyPair struct {
	Certificate []byte `json:"certificate"`
	Key         []byte `json:"key"`
}

// Add appends a pair.
func (t *TLS) Add(pair KeyPair) {
	if t.Certificate == nil {
		t.KeyPair = pair
		return
	}
	t.More = append(t.More, pair)
}

// Pairs returns all the pairs, in the conf's order.
func (t *TLS) Pairs() []KeyPair {
	if t.Certificate == nil {
		return nil
	}
	return append([]KeyPair{t.KeyPair}, t.More...)
}
