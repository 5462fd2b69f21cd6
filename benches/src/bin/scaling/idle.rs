//! The processor time that a runtime uses when it has nothing to do.

use std::thread;
use std::time::{Duration, Instant};

use greenstack::chan::bounded;
use greenstack_benches::{MarkdownTable, figure, process_time};

use crate::{at_most, runtime};

/// Time for the goroutines to park and the workers to stop spinning.
const SETTLE: Duration = Duration::from_millis(200);
/// The first window holds the tracer's early looks at the parked goroutines. The second is what lasts.
const WINDOWS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(5)];

pub fn check() -> MarkdownTable {
    let mut table = MarkdownTable::new([
        "Idle runtime",
        "Workers",
        "CPU in the first second, µs",
        "In each of the next five",
        "Share of one core",
    ]);
    for (workers, parked) in [(2, 0), (2, 1_000), (16, 1_000)] {
        eprintln!("idle: {workers} workers, {parked} goroutines");
        let [early, share] = share_of_a_core(workers, parked);
        table.push(vec![
            format!("{parked} parked goroutines"),
            workers.to_string(),
            figure(early * 1e6),
            figure(share * 1e6),
            at_most(0.1, "%", share * 100.0),
        ]);
    }
    table
}

fn share_of_a_core(workers: usize, parked: usize) -> [f64; 2] {
    let runtime = runtime(workers);
    let (_close_gate, gate) = bounded::<()>(0);
    for _ in 0..parked {
        let gate = gate.clone();
        runtime.go(move || gate.recv());
    }
    thread::sleep(SETTLE);
    WINDOWS.map(|window| {
        let (start, before) = (Instant::now(), process_time());
        thread::sleep(window);
        (process_time() - before).div_duration_f64(start.elapsed())
    })
}
