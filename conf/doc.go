// Package conf turns a configuration file in nginx's syntax into a validated,
// typed [Config].
//
// Nothing in a file is silently ignored, and every error names the file, the
// line and the cause. docs/configuration.md lists the directives.
package conf
