//! How the time of `find_leaks` grows with the number of blocked goroutines.

use std::mem;
use std::time::Instant;

use greenstack::chan::{Sender, bounded};
use greenstack::{Runtime, gc, go};

/// Starts that many goroutines, and returns what keeps them alive.
type Shape = fn(usize) -> Vec<Sender<()>>;

pub fn separate(count: usize) -> Vec<Sender<()>> {
    let start = |_| {
        let (tx, rx) = bounded(0);
        go(move || rx.recv());
        tx
    };
    (0..count).map(start).collect()
}

/// Each holds the next one's sender, so the mark has to go through all of them in turn. With them
/// is one leak, or no thread would have to be stopped.
fn chain(count: usize) -> Vec<Sender<()>> {
    let (first, mut previous) = bounded(0);
    for _ in 1..count {
        let (tx, rx) = bounded::<()>(0);
        let from = mem::replace(&mut previous, rx);
        go(move || (from.recv(), tx).0);
    }
    dead(1);
    vec![first]
}

fn dead(count: usize) -> Vec<Sender<()>> {
    for _ in 0..count {
        go(|| {
            let (tx, rx) = bounded::<()>(0);
            (rx.recv(), tx).0
        });
    }
    vec![]
}

/// The median time of a trace in milliseconds, and the number of leaks.
fn trace(shape: Shape, count: usize) -> (f64, usize) {
    let runtime = Runtime::builder()
        .procs(2)
        .gc(gc::Mode::Off)
        .build()
        .unwrap();
    runtime.block_on(|| {
        let _senders = go(move || shape(count)).join().unwrap();
        crate::await_blocked(count);
        let leaks = gc::find_leaks().leaks().len();
        let sample = |_| {
            let start = Instant::now();
            drop(gc::find_leaks());
            start.elapsed().as_secs_f64() * 1e3
        };
        (crate::median((0..3).map(sample).collect()), leaks)
    })
}

pub fn measure() {
    let shapes: [(&str, Shape); 3] = [
        ("live, each on its own", separate),
        ("live, in one chain", chain),
        ("all leaked", dead),
    ];
    // The small cases come first, before the large ones have grown the heap that a scan reads.
    let small = shapes.map(|(_, shape)| trace(shape, 10_000).0);
    println!(
        "| Goroutines | 10,000, ms | 100,000, ms | Ratio | Leaks found in 100,000 |\n|---|---|---|---|---|"
    );
    for ((name, shape), small) in shapes.into_iter().zip(small) {
        let (large, leaks) = trace(shape, 100_000);
        println!(
            "| {name} | {small:.0} | {large:.0} | {:.1} | {leaks} |",
            large / small
        );
    }
}
