//! Starting many goroutines.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use greenstack::chan::bounded;
use greenstack::go;

use crate::inputs::sum_by_pull;
use crate::{Sample, Stopwatch};

pub fn spawn_join(n: u64) -> u64 {
    let mut batch = Vec::with_capacity(100);
    let mut sum = 0;
    for base in (0..n).step_by(100) {
        batch.extend((base..base + 100).map(|value| go(move || value)));
        sum += batch.drain(..).map(|one| one.join().unwrap()).sum::<u64>();
    }
    sum
}

pub fn skynet(first: u64, size: u64) -> u64 {
    if size == 1 {
        return first;
    }
    let (tx, rx) = bounded(10);
    for child in 0..10 {
        let (tx, first) = (tx.clone(), first + child * size / 10);
        go(move || tx.send(skynet(first, size / 10)).unwrap());
    }
    sum_by_pull(rx.iter().take(10))
}

pub fn park_million(n: u64) -> Sample {
    let stopwatch = Stopwatch::start_with_memory(n);
    let (_close_gate, gate) = bounded::<()>(0);
    let (starting, all_started) = bounded::<()>(0);
    let sum = Arc::new(AtomicU64::new(0));
    for value in 0..n {
        let (gate, starting, sum) = (gate.clone(), starting.clone(), Arc::clone(&sum));
        go(move || {
            sum.fetch_add(value, Ordering::Relaxed);
            drop(starting);
            gate.recv().unwrap_err();
        });
    }
    drop(starting);
    all_started.recv().unwrap_err();
    stopwatch.stop(sum.load(Ordering::Relaxed))
}
