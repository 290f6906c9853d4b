// Package cacheopt holds a cache's options and counters. It is apart from mlcache so that the conf and
// the worker, which mlcache does not know, can have them too.
//
// A new option takes two files: a field in block.go, and in mlcache/options.go the function that sets it. The
// field goes in [Times] if it is a duration, and else in [Block]; one that no conf can set goes in [Config].
// Nothing else lists the options. The tests of package config ask for a directive's row in
// docs/configuration.md, and with -update they add the directive to their recorded confs.
package cacheopt
