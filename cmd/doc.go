// Package cmd makes an app's binary its own server and command line:
//
//	func main() { cmd.Main(setup) }
//
// The binary then has the verbs run, check, reload, upgrade, stop and the rest;
// "app help" lists them. A verb exits with status 0 if it did what it was asked,
// 1 if it could not, and 2 if the command line makes no sense.
//
// [Flags], [Verb] and [Conf] give the command line the app's own flags, verbs and conf.
package cmd
