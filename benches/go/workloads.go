// The definitions of the core workloads. Each handles the values 0..n once and returns their sum.

package main

import (
	"iter"
	"runtime"
	"sync"
)

type node struct {
	left, right *node
	value       uint64
}

// tree builds a balanced tree of the values in [lo, hi).
func tree(lo, hi uint64) *node {
	if lo >= hi {
		return nil
	}
	mid := (lo + hi) / 2
	return &node{tree(lo, mid), tree(mid+1, hi), mid}
}

func (n *node) walk(yield func(uint64) bool) bool {
	return n == nil || n.left.walk(yield) && yield(n.value) && n.right.walk(yield)
}

func (n *node) all() iter.Seq[uint64] {
	return func(yield func(uint64) bool) { n.walk(yield) }
}

func count(n uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i := uint64(0); i < n && yield(i); i++ {
		}
	}
}

func sumByCallback(seq iter.Seq[uint64]) (sum uint64) {
	for v := range seq {
		sum += v
	}
	return
}

func sumByPull(seq iter.Seq[uint64]) (sum uint64) {
	next, stop := iter.Pull(seq)
	defer stop()
	for v, ok := next(); ok; v, ok = next() {
		sum += v
	}
	return
}

func sumByChannel(seq iter.Seq[uint64], capacity int) (sum uint64) {
	ch := make(chan uint64, capacity)
	go func() {
		defer close(ch)
		for v := range seq {
			ch <- v
		}
	}()
	for v := range ch {
		sum += v
	}
	return
}

func pingPong(n uint64) (sum uint64) {
	ping, pong := make(chan uint64), make(chan uint64)
	go func() {
		for v := range ping {
			pong <- v
		}
	}()
	for i := range n {
		ping <- i
		sum += <-pong
	}
	close(ping)
	return
}

// produce sends every fourth value below n, starting at first.
func produce(ch chan<- uint64, first, n uint64) {
	for i := first; i < n; i += 4 {
		ch <- i
	}
}

func selectFour(n uint64) (sum uint64) {
	var chans [4]chan uint64
	for i := range chans {
		chans[i] = make(chan uint64)
		go produce(chans[i], uint64(i), n)
	}
	for range n {
		select {
		case v := <-chans[0]:
			sum += v
		case v := <-chans[1]:
			sum += v
		case v := <-chans[2]:
			sum += v
		case v := <-chans[3]:
			sum += v
		}
	}
	return
}

func manyToMany(n uint64) (sum uint64) {
	ch, sums := make(chan uint64, 128), make(chan uint64)
	for i := range uint64(4) {
		go produce(ch, i, n)
		go func() {
			var part uint64
			for range n / 4 {
				part += <-ch
			}
			sums <- part
		}()
	}
	for range 4 {
		sum += <-sums
	}
	return
}

// spawnJoin starts goroutines in batches of 100 and waits for each batch.
func spawnJoin(n uint64) (sum uint64) {
	var results [100]uint64
	for base := uint64(0); base < n; base += 100 {
		var wg sync.WaitGroup
		wg.Add(100)
		for i := range uint64(100) {
			go func() { results[i] = base + i; wg.Done() }()
		}
		wg.Wait()
		for _, v := range results {
			sum += v
		}
	}
	return
}

func skynet(out chan<- uint64, first, size uint64) {
	if size == 1 {
		out <- first
		return
	}
	ch := make(chan uint64, 10)
	for i := range uint64(10) {
		go skynet(ch, first+i*size/10, size/10)
	}
	var sum uint64
	for range 10 {
		sum += <-ch
	}
	out <- sum
}

func churn(x uint64) uint64 {
	for range 20_000 {
		x ^= x << 13
		x ^= x >> 7
		x ^= x << 17
	}
	return x
}

// pool feeds CPU-bound jobs to eight goroutines that are already parked on the job channel.
func pool(n uint64) (sum uint64) {
	jobs, results := make(chan uint64, 64), make(chan uint64, n)
	for range 8 {
		go func() {
			for j := range jobs {
				if churn(j+1) != 0 {
					results <- j
				}
			}
		}()
	}
	runtime.Gosched()
	for j := range n {
		jobs <- j
	}
	close(jobs)
	for range n {
		sum += <-results
	}
	return
}

// shortGenerators makes n generators, takes one value from each and abandons it.
func shortGenerators(n uint64) (sum uint64) {
	for i := range n {
		next, stop := iter.Pull(count(10))
		v, _ := next()
		stop()
		sum += i + v
	}
	return
}
