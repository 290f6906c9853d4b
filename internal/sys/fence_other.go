//go:build !arm64

package sys

// LoadFence keeps earlier loads before later ones, as amd64 does by itself.
func LoadFence() {}

// StoreFence keeps earlier stores before later ones, as amd64 does by itself.
func StoreFence() {}
