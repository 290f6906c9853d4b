// Package linuxonly stops a build for an unsupported system with a message that names the
// cause. Packages that make Linux system calls import it, so its error comes before theirs.
package linuxonly
