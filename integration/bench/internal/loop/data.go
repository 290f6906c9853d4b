package loop

import (
	"bytes"
	"fmt"
)

// The sizes of values, in bytes. scripts/peer.lua and scripts/load.lua repeat what this file defines.
const (
	KeySize   = 16
	ZoneSize  = 100
	CacheSize = 256
)

// kinds is the number of different values of one size.
const kinds = 89

// maxVisited bounds the keys that a loop goes over, since it makes them all beforehand. It is far
// more than the CPU's caches hold.
const maxVisited = 1_000_000

// Key returns the i-th key.
func Key(i int) string { return fmt.Sprintf("key:%012d", i) }

// Item is a key and the number of its value.
type Item struct {
	Key  string
	Kind int
}

// ItemAt returns the i-th item.
func ItemAt(i int) Item { return Item{Key(i), i % kinds} }

func (it Item) letter() byte { return byte('!' + it.Kind) }

// Owns reports whether v looks like the item's value: a full comparison would cost as much as an L1 hit.
func (it Item) Owns(v []byte, size int) bool { return len(v) == size && v[0] == it.letter() }

// Values returns the values to store, indexed by [Item.Kind].
func (r Request) Values(size int) [][]byte {
	if r.Spoil {
		size--
	}
	values := make([][]byte, kinds)
	for i := range values {
		values[i] = bytes.Repeat([]byte{ItemAt(i).letter()}, size)
	}
	return values
}

// InTurn returns the request's items in the order in which they were stored.
func (r Request) InTurn() []Item { return r.items(1) }

// Scattered returns them in an order that no prefetcher follows. The stride is a prime.
func (r Request) Scattered() []Item { return r.items(2654435761) }

func (r Request) items(stride int) []Item {
	items := make([]Item, min(r.Keys, maxVisited))
	for j := range items {
		items[j] = ItemAt((r.From + j) * stride % r.Keys)
	}
	return items
}
