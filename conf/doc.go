// Package conf turns a configuration file in nginx's syntax into a validated,
// typed [Config], for tools that check or deploy a server. An app does not need
// it: it reads its settings with worker.Worker.Var.
//
// An unknown directive is an error, and every error names the file, the
// line and the cause. docs/configuration.md lists the directives.
package conf
