// The memory that a parked goroutine costs.

package main

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"
)

// footprint is the resident memory of this process plus its page tables, in bytes.
func footprint() (bytes float64) {
	status, err := os.ReadFile("/proc/self/status")
	check(err)
	for _, line := range strings.Split(string(status), "\n") {
		var field string
		var kib float64
		fmt.Sscan(line, &field, &kib)
		if field == "VmRSS:" || field == "VmPTE:" {
			bytes += kib * 1024
		}
	}
	return
}

func parkMillion() {
	const n = 1_000_000
	before, start := footprint(), time.Now()
	gate := make(chan struct{})
	var started sync.WaitGroup
	started.Add(n)
	for range n {
		go func() { started.Done(); <-gate }()
	}
	started.Wait()
	fmt.Printf("park_million %.0f ns\n", float64(time.Since(start))/n)
	fmt.Printf("park_million_memory %.0f bytes\n", (footprint()-before)/n)
	close(gate)
}
