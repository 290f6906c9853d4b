package sys

// LoadFence keeps earlier loads before later ones. An atomic load does not: it orders only what follows it.
func LoadFence()

// StoreFence keeps earlier stores before later ones. An atomic store does not: it orders only what precedes it.
func StoreFence()
