// Package report is what a server says of itself, under a master or as one process: the banner,
// the status, the causes of failures without their secrets, and the notices to systemd.
package report
