//! The processor time that a runtime uses when it has nothing to do.

use std::thread;
use std::time::{Duration, Instant};

use greenstack::chan::bounded;
use greenstack_benches::{MarkdownTable, figure, process_time};

use crate::{at_most, runtime};

/// Time for the goroutines to park and the workers to stop spinning.
const SETTLE: Duration = Duration::from_millis(200);
const WINDOW: Duration = Duration::from_secs(1);

pub fn check() -> MarkdownTable {
    let mut table = MarkdownTable::new([
        "Idle runtime",
        "Workers",
        "CPU, µs per second",
        "Share of one core",
    ]);
    for (workers, parked) in [(2, 0), (2, 1_000), (16, 1_000)] {
        eprintln!("idle: {workers} workers, {parked} goroutines");
        let share = share_of_a_core(workers, parked);
        table.push(vec![
            format!("{parked} parked goroutines"),
            workers.to_string(),
            figure(share * 1e6),
            at_most(0.1, "%", share * 100.0),
        ]);
    }
    table
}

fn share_of_a_core(workers: usize, parked: usize) -> f64 {
    let runtime = runtime(workers);
    let (_close_gate, gate) = bounded::<()>(0);
    for _ in 0..parked {
        let gate = gate.clone();
        runtime.go(move || gate.recv());
    }
    thread::sleep(SETTLE);
    let (start, before) = (Instant::now(), process_time());
    thread::sleep(WINDOW);
    (process_time() - before).div_duration_f64(start.elapsed())
}
