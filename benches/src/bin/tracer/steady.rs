//! The memory of a program that never stops leaking, on default settings.

use std::fs;
use std::time::{Duration, Instant};

use greenstack::chan::bounded;
use greenstack::{go, metrics, run, sleep};

#[inline(never)]
fn leak_a_cycle() {
    let (to_left, left) = bounded::<()>(0);
    let (to_right, right) = bounded::<()>(0);
    go(move || (left.recv(), to_right));
    go(move || (right.recv(), to_left));
}

/// Zero without `/proc`.
fn resident_mib() -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kib = status.lines().find_map(|line| {
        line.strip_prefix("VmRSS:")?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    });
    kib.unwrap_or(0) / 1024
}

pub fn measure() {
    println!(
        "| Second | Leaked so far | Not yet collected | Resident MiB | Longest pause, ms |\n|---|---|---|---|---|"
    );
    run(|| {
        let start = Instant::now();
        for second in [1, 2, 4, 8, 16] {
            while start.elapsed().as_secs() < second {
                (0..25).for_each(|_| leak_a_cycle());
                sleep(Duration::from_millis(1));
            }
            let now = metrics();
            let pause = now.tracer.longest_pause.as_millis();
            println!(
                "| {second} | {} | {} | {} | {pause} |",
                now.spawns,
                now.goroutines,
                resident_mib()
            );
        }
    });
}
