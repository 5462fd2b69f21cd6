//! Workloads whose speed depends on which worker each goroutine runs on.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{array, hint, thread};

use greenstack::chan::{Receiver, Sender, bounded};
use greenstack::{go, yield_now};

use super::channels::send_all;
use crate::inputs::{churn, sum_by_pull};

/// Passes each value on after a CPU-bound job.
fn stage(input: &Receiver<u64>, output: &Sender<u64>) {
    send_all(output, input.iter().filter(|value| churn(value + 1) != 0));
}

pub fn pool(n: u64) -> u64 {
    let (job_tx, jobs) = bounded(64);
    let (result_tx, results) = bounded(n as usize);
    for _ in 0..8 {
        let (jobs, result_tx) = (jobs.clone(), result_tx.clone());
        go(move || stage(&jobs, &result_tx));
    }
    yield_now();
    send_all(&job_tx, 0..n);
    drop(job_tx);
    sum_by_pull(results.iter().take(n as usize))
}

pub fn pipeline(n: u64) -> u64 {
    let (source, mut last) = bounded(16);
    go(move || send_all(&source, 0..n));
    for _ in 0..4 {
        let (tx, rx) = bounded(16);
        go(move || stage(&last, &tx));
        last = rx;
    }
    sum_by_pull(last)
}

pub fn skewed_load(n: u64) -> u64 {
    let (started_tx, started) = bounded(8);
    let (result_tx, results) = bounded(n as usize);
    let inboxes: [_; 8] = array::from_fn(|index| {
        let (inbox, jobs) = bounded(16);
        let (started_tx, result_tx) = (started_tx.clone(), result_tx.clone());
        go(move || {
            let worker = thread::current().id();
            started_tx.send((index, worker)).unwrap();
            stage(&jobs, &result_tx);
        });
        inbox
    });

    // Those on the most crowded worker come first. Of two workers, one hosts at least four.
    let placed: Vec<_> = started.iter().take(8).collect();
    let crowd = |host| {
        let mut guests = placed.iter().filter(move |&&(_, worker)| worker == host);
        (
            guests.clone().count(),
            guests.next().map(|&(index, _)| index),
        )
    };
    let mut ranked = placed.clone();
    ranked.sort_by_key(|&(_, worker)| Reverse(crowd(worker)));
    let busy = ranked[..4].iter().map(|&(index, _)| &inboxes[index]);

    for (job, inbox) in (0..n).zip(busy.cycle()) {
        inbox.send(job).unwrap();
    }
    sum_by_pull(results.iter().take(n as usize))
}

pub fn remote_producer(n: u64) -> u64 {
    let (tx, rx) = bounded(0);
    let started = Arc::new(AtomicBool::new(false));
    let announce = Arc::clone(&started);
    go(move || {
        announce.store(true, Ordering::Relaxed);
        send_all(&tx, 0..n);
    });
    // While this worker spins, only another can start the producer.
    let deadline = Instant::now() + Duration::from_secs(5);
    while !started.load(Ordering::Relaxed) {
        assert!(
            Instant::now() < deadline,
            "no other worker took the producer"
        );
        hint::spin_loop();
    }
    sum_by_pull(rx)
}
