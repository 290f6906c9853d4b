package mlcache

import "sync"

// lru is the built-in L1: a map whose least recently used key makes room for a new one.
type lru[T any] struct {
	mu    sync.Mutex // guards the rest
	nodes map[string]*node[T]
	ring  node[T] // its next is the most recently used, its prev the least
	limit int
}

type node[T any] struct {
	prev, next *node[T]
	value      T
	key        string
}

func newLRU[T any](limit int) *lru[T] {
	l := &lru[T]{limit: limit}
	l.Clear()
	return l
}

func (n *node[T]) unlink() { n.prev.next, n.next.prev = n.next, n.prev }

func (l *lru[T]) pushFront(n *node[T]) {
	n.prev, n.next = &l.ring, l.ring.next
	n.next.prev, l.ring.next = n, n
}

func (l *lru[T]) Get(key string) (value T, ok bool) {
	l.mu.Lock()
	n, ok := l.nodes[key]
	if ok {
		if value = n.value; l.ring.next != n {
			n.unlink()
			l.pushFront(n)
		}
	}
	l.mu.Unlock()
	return value, ok
}

func (l *lru[T]) Set(key string, value T) {
	if l.limit == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	n, ok := l.nodes[key]
	switch {
	case ok:
		n.unlink()
	case len(l.nodes) < l.limit:
		n = new(node[T])
	default:
		n = l.ring.prev
		n.unlink()
		delete(l.nodes, n.key)
	}
	n.key, n.value = key, value
	l.nodes[key] = n
	l.pushFront(n)
}

func (l *lru[T]) Delete(key string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n, ok := l.nodes[key]; ok {
		n.unlink()
		delete(l.nodes, key)
	}
}

func (l *lru[T]) Clear() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.nodes = map[string]*node[T]{}
	l.ring.prev, l.ring.next = &l.ring, &l.ring
}
