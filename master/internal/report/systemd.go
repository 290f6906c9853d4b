//go:build linux && !prong_portable

package report

import (
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// EnvNotify names systemd's socket, which is not for the server's children.
const EnvNotify = "NOTIFY_SOCKET"

// ToSystemd sends a notice in the format of sd_notify(3), if a service
// manager asked for them. One that is not listening is no reason to stop.
func ToSystemd(notice string) {
	path := os.Getenv(EnvNotify)
	if path == "" {
		return
	}
	conn, err := net.Dial("unixgram", path)
	if err != nil {
		return
	}
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
	_, _ = conn.Write([]byte(notice))
}

// Reloading carries the time, by which Type=notify-reload tells this reload
// from one that began before its signal.
func Reloading() {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // this clock always exists
	ToSystemd(fmt.Sprintf("RELOADING=1\nMONOTONIC_USEC=%d", now.Nano()/1000))
}
