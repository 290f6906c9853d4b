// Package cacheopt holds a cache's options and counters. It is apart from mlcache so that the conf and
// the worker, which mlcache does not know, can have them too.
//
// A new option takes two files: a field here, and in mlcache/options.go the function that sets it. The
// field goes in [Block] if a conf can set it too, and then it needs a row in docs/configuration.md; otherwise
// it goes in [Config]. Nothing else lists the options, neither package config nor the worker. The tests of
// package config ask for the row, and with -update they add the directive to their recorded confs.
package cacheopt
