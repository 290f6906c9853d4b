package metrics

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
)

// clockTicks is the kernel's USER_HZ, which is the same on amd64 and arm64.
const clockTicks = 100

// processUsage returns a process's private resident memory and the CPU time it
// has used, or zeros if it is gone.
func processUsage(pid int) (memory uint64, cpuSeconds float64) {
	if f := procFields(pid, "statm"); len(f) > 2 {
		resident, shared := f[1], f[2]
		memory = (resident - min(shared, resident)) * uint64(os.Getpagesize())
	}
	if f := procFields(pid, "stat"); len(f) > 12 {
		user, system := f[11], f[12]
		cpuSeconds = float64(user+system) / clockTicks
	}
	return memory, cpuSeconds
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
