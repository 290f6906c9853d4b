// Package display lays out the server's status for a terminal. Keys, values and
// names may come from clients, so nothing that it writes holds a control
// character other than the tabs and line ends of the layout.
package display
