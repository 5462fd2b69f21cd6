// Workloads that are hard on a runtime whose goroutines stay on the thread where they started.

package main

import "sync/atomic"

// stage passes each value on after a CPU-bound job.
func stage(in <-chan uint64, out chan<- uint64) {
	for v := range in {
		if churn(v+1) != 0 {
			out <- v
		}
	}
}

// pipeline sends each value through four CPU-bound stages.
func pipeline(n uint64) (sum uint64) {
	source := make(chan uint64, 16)
	go func() {
		defer close(source)
		for i := range n {
			source <- i
		}
	}()
	last := source
	for range 4 {
		in, out := last, make(chan uint64, 16)
		go func() { defer close(out); stage(in, out) }()
		last = out
	}
	for v := range last {
		sum += v
	}
	return
}

// skewedLoad starts eight long-lived goroutines and gives all the jobs to four. The Rust side picks
// four that share a worker; a parked goroutine has no worker in Go, so any four will do.
func skewedLoad(n uint64) (sum uint64) {
	var inboxes [8]chan uint64
	started, results := make(chan struct{}, len(inboxes)), make(chan uint64, n)
	for i := range inboxes {
		inboxes[i] = make(chan uint64, 16)
		defer close(inboxes[i])
		go func() { started <- struct{}{}; stage(inboxes[i], results) }()
	}
	for range inboxes {
		<-started
	}
	for j := range n {
		inboxes[j%4] <- j
	}
	for range n {
		sum += <-results
	}
	return
}

// remoteProducer keeps the consumer's thread busy until another one has started the producer.
func remoteProducer(n uint64) (sum uint64) {
	ch := make(chan uint64)
	var started atomic.Bool
	go func() {
		defer close(ch)
		started.Store(true)
		for i := range n {
			ch <- i
		}
	}()
	for !started.Load() {
	}
	for v := range ch {
		sum += v
	}
	return
}
