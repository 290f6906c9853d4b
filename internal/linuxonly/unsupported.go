//go:build !linux || !(amd64 || arm64)

package linuxonly

// The compiler quotes this string in its error.
const _ int = "prong runs only on Linux, on amd64 or arm64"
