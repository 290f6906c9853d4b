package metrics

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
)

// clockTicks is the kernel's USER_HZ, which is the same on amd64 and arm64.
const clockTicks = 100

// ProcessMemory returns a process's private resident memory, which leaves out
// the zones and the binary, or zero if it is gone.
func ProcessMemory(pid int) uint64 {
	f := procFields(pid, "statm")
	if len(f) < 3 {
		return 0
	}
	resident, shared := f[1], f[2]
	return (resident - min(shared, resident)) * uint64(os.Getpagesize())
}

func processCPUSeconds(pid int) float64 {
	f := procFields(pid, "stat")
	if len(f) < 13 {
		return 0
	}
	user, system := f[11], f[12]
	return float64(user+system) / clockTicks
}

// procFields returns the fields of a file in /proc that follow the command's
// name, if it has one. Those that are not numbers are zero.
func procFields(pid int, file string) []uint64 {
	data, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	if err != nil {
		return nil
	}
	var fields []uint64
	for field := range bytes.FieldsSeq(data[bytes.LastIndexByte(data, ')')+1:]) {
		n, _ := strconv.ParseUint(string(field), 10, 64)
		fields = append(fields, n)
	}
	return fields
}
