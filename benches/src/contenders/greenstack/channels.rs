//! Passing values between goroutines.

use greenstack::chan::{Sender, bounded};
use greenstack::{go, select};

use crate::inputs::{TREE, sum_by_pull};

pub fn send_all(tx: &Sender<u64>, values: impl Iterator<Item = u64>) {
    for value in values {
        tx.send(value).unwrap();
    }
}

pub fn tree(_: u64) -> u64 {
    let (tx, rx) = bounded(0);
    go(move || TREE.walk(&mut |value| tx.send(value).unwrap()));
    sum_by_pull(rx)
}

pub fn range(n: u64, capacity: usize) -> u64 {
    let (tx, rx) = bounded(capacity);
    go(move || send_all(&tx, 0..n));
    sum_by_pull(rx)
}

pub fn ping_pong(n: u64) -> u64 {
    let (ping, pings) = bounded(0);
    let (pong, pongs) = bounded(0);
    go(move || send_all(&pong, pings.iter()));
    let mut sum = 0;
    for value in 0..n {
        ping.send(value).unwrap();
        sum += pongs.recv().unwrap();
    }
    sum
}

pub fn select_four(n: u64) -> u64 {
    // A sender of each channel stays here, since a closed channel would always be ready.
    let channels = [0, 1, 2, 3].map(|first| {
        let (tx, rx) = bounded(0);
        let producer = tx.clone();
        go(move || send_all(&producer, (first..n).step_by(4)));
        (tx, rx)
    });
    let [(_, a), (_, b), (_, c), (_, d)] = &channels;
    let mut sum = 0;
    for _ in 0..n {
        select! {
            recv(a) -> value => sum += value.unwrap(),
            recv(b) -> value => sum += value.unwrap(),
            recv(c) -> value => sum += value.unwrap(),
            recv(d) -> value => sum += value.unwrap(),
        }
    }
    sum
}

pub fn many_to_many(n: u64) -> u64 {
    let (tx, rx) = bounded(128);
    let consumers = [0, 1, 2, 3].map(|first| {
        let (tx, rx) = (tx.clone(), rx.clone());
        go(move || send_all(&tx, (first..n).step_by(4)));
        go(move || sum_by_pull(rx.iter().take(n as usize / 4)))
    });
    consumers.into_iter().map(|part| part.join().unwrap()).sum()
}
