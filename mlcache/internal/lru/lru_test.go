package lru

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestTheLRUMatchesAList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, limit := range []int{0, 1, 2, 50} {
		l, values := New(limit, 0, func(int) int64 { return 0 }), map[string]int{}
		var order []string // the most recently used last
		for step := range 20_000 {
			key := strconv.Itoa(random.IntN(2*limit + 1))
			had := slices.Contains(order, key)
			order = slices.DeleteFunc(order, func(k string) bool { return k == key })
			switch op := random.IntN(1000); {
			case op < 450:
				value, ok := l.Get(key)
				if must.Equal(t, ok, had); had {
					must.Equal(t, value, values[key])
					order = append(order, key)
				}
			case op < 900:
				l.Set(key, step)
				values[key], order = step, append(order, key)
				order = order[max(len(order)-limit, 0):]
			case op < 999:
				l.Delete(key)
			default:
				l.Clear()
				order = nil
			}
		}
	}
}
