// Package lru is the built-in L1: a map of bounded size, which drops the keys that were used least recently.
package lru

import (
	"hash/maphash"
	"sync"
)

// Map is a hash table that is safe for concurrent use. A Go map would hash a key four times for
// each promotion, and links that are pointers would cost write barriers.
type Map[T any] struct {
	// OnRemove, if it is set before the first use, is given each value that leaves, under the map's lock.
	OnRemove func(T)

	seed     maphash.Seed
	limit    int // of entries
	maxBytes int64
	weigh    func(T) int64

	mu      sync.Mutex // guards the rest
	buckets []int32    // a power of two; mostly empty, since each step along a chain is a mispredicted branch
	nodes   []node[T]  // node 0 is no entry: its older is the most recently used, its newer the least
	free    int32      // the first deleted node
	bytes   int64      // the sum of the nodes' weights
}

type node[T any] struct {
	key          string
	value        T
	weight       int64
	hash         uint32
	next         int32 // in its bucket, or among the free
	newer, older int32
}

// New returns a map of at most limit entries, whose values weigh at most maxBytes together.
func New[T any](limit int, maxBytes int64, weigh func(T) int64) *Map[T] {
	l := &Map[T]{seed: maphash.MakeSeed(), limit: min(limit, 1<<30), maxBytes: maxBytes, weigh: weigh}
	l.Clear()
	return l
}

func (l *Map[T]) hash(key string) uint32 { return uint32(maphash.String(l.seed, key)) }

func (l *Map[T]) bucket(hash uint32) *int32 { return &l.buckets[int(hash)&(len(l.buckets)-1)] }

func (l *Map[T]) find(key string, hash uint32) int32 {
	i := *l.bucket(hash)
	for i != 0 && (l.nodes[i].hash != hash || l.nodes[i].key != key) {
		i = l.nodes[i].next
	}
	return i
}

func (l *Map[T]) unlink(i int32) {
	n := &l.nodes[i]
	l.nodes[n.newer].older, l.nodes[n.older].newer = n.older, n.newer
}

func (l *Map[T]) makeNewest(i int32) {
	newest := l.nodes[0].older
	l.nodes[i].newer, l.nodes[i].older = 0, newest
	l.nodes[newest].newer, l.nodes[0].older = i, i
}

// Get counts as a use of the key.
func (l *Map[T]) Get(key string) (value T, ok bool) {
	hash := l.hash(key)
	l.mu.Lock()
	i := l.find(key, hash)
	if i != 0 {
		value = l.nodes[i].value
		l.unlink(i)
		l.makeNewest(i)
	}
	l.mu.Unlock()
	return value, i != 0
}

// Set stores a value, unless it alone weighs more than the bound. The key's old value goes either way.
func (l *Map[T]) Set(key string, value T) {
	if l.limit == 0 {
		return
	}
	hash, weight := l.hash(key), l.weigh(value)
	l.mu.Lock()
	defer l.mu.Unlock()
	if i := l.find(key, hash); i != 0 {
		l.remove(i)
	}
	if weight > l.maxBytes {
		return
	}
	for weight > l.maxBytes-l.bytes || l.free == 0 && len(l.nodes) > l.limit {
		l.remove(l.nodes[0].newer)
	}
	if l.free == 0 {
		l.grow()
	}
	i, bucket := l.free, l.bucket(hash)
	l.free = l.nodes[i].next
	l.nodes[i], *bucket = node[T]{key: key, value: value, weight: weight, hash: hash, next: *bucket}, i
	l.bytes += weight
	l.makeNewest(i)
}

// grow adds a free node. There is no other when it is called.
func (l *Map[T]) grow() {
	if 4*len(l.nodes) > len(l.buckets) {
		l.buckets = make([]int32, 2*len(l.buckets))
		for i := int32(1); int(i) < len(l.nodes); i++ {
			bucket := l.bucket(l.nodes[i].hash)
			l.nodes[i].next, *bucket = *bucket, i
		}
	}
	l.free, l.nodes = int32(len(l.nodes)), append(l.nodes, node[T]{})
}

func (l *Map[T]) remove(i int32) {
	if l.OnRemove != nil {
		l.OnRemove(l.nodes[i].value)
	}
	link := l.bucket(l.nodes[i].hash)
	for *link != i {
		link = &l.nodes[*link].next
	}
	*link = l.nodes[i].next
	l.unlink(i)
	l.bytes -= l.nodes[i].weight
	l.nodes[i], l.free = node[T]{next: l.free}, i
}

// Delete removes the key, if it is there.
func (l *Map[T]) Delete(key string) {
	hash := l.hash(key)
	l.mu.Lock()
	defer l.mu.Unlock()
	if i := l.find(key, hash); i != 0 {
		l.remove(i)
	}
}

// Clear removes every key.
func (l *Map[T]) Clear() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.OnRemove != nil && l.nodes[0].newer != 0 {
		l.remove(l.nodes[0].newer)
	}
	l.buckets, l.nodes, l.free, l.bytes = make([]int32, 8), make([]node[T], 1), 0, 0
}
