package loop

// Dict is a store of bytes: a zone, or what stands in for one.
type Dict struct {
	Get  func(dst []byte, key string) ([]byte, error)
	Set  func(key string, value []byte) error
	Incr func(key string, delta int64) (int64, error)
}

// Ops returns the operations get, set, mix (each in turn) and incr.
func (d Dict) Ops() map[string]Op {
	store := func(r Request) func(Item) error {
		values := r.Values(ZoneSize)
		return func(it Item) error { return d.Set(it.Key, values[it.Kind]) }
	}
	return map[string]Op{"get": {store, d.get}, "set": {store, d.set}, "mix": {store, d.mix}, "incr": {nil, d.incr}}
}

func (d Dict) get(r Request) *Loop {
	buf := make([]byte, 0, ZoneSize)
	return &Loop{Items: r.Scattered(), Step: func(_ int, it Item) bool {
		v, err := d.Get(buf, it.Key)
		return err == nil && it.Owns(v, ZoneSize)
	}}
}

func (d Dict) set(r Request) *Loop {
	values := r.Values(ZoneSize)
	return &Loop{Items: r.Scattered(), Step: func(_ int, it Item) bool { return d.Set(it.Key, values[it.Kind]) == nil }}
}

func (d Dict) mix(r Request) *Loop {
	get, set := d.get(r), d.set(r)
	return &Loop{Items: get.Items, Step: func(j int, it Item) bool {
		if j%2 == 0 {
			return get.Step(j, it)
		}
		return set.Step(j, it)
	}}
}

func (d Dict) incr(r Request) *Loop {
	delta, last := int64(1), make([]int64, r.Keys)
	if r.Spoil {
		delta = 0
	}
	return &Loop{Items: r.InTurn(), Step: func(j int, it Item) bool {
		sum, err := d.Incr(it.Key, delta)
		grew := sum > last[j]
		last[j] = sum
		return err == nil && grew
	}}
}
