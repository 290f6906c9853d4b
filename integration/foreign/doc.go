// Package foreign tests the cache with the types of other people's libraries. The packages below it
// try their handlers and tracers. It is a module of its own, so that those libraries stay out of the
// module graph of prong's users.
package foreign

//go:generate protoc --go_out=paths=source_relative:. openpb/open.proto
//go:generate protoc --go_out=paths=source_relative,default_api_level=API_OPAQUE:. opaquepb/opaque.proto
