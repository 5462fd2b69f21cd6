//! The variables that steer the tracer's automatic cycle.

use std::thread;
use std::time::{Duration, Instant};

use greenstack::chan::bounded;
use greenstack::{Metrics, Runtime};

use crate::common::ms;
use crate::program::Program;

/// Leaks a goroutine that only a scan can find, and waits until `enough` says so.
fn leak_until(enough: impl Fn(&Metrics, Duration) -> bool) -> Metrics {
    let (runtime, start) = (Runtime::new().unwrap(), Instant::now());
    runtime.go(|| {
        let (_forgotten, rx) = bounded::<()>(0);
        rx.recv()
    });
    while !enough(&runtime.metrics(), start.elapsed()) {
        thread::sleep(ms(5));
    }
    // Time to unwind it, if that is going to happen.
    let found = Instant::now();
    while runtime.metrics().goroutines > 0 && found.elapsed() < ms(500) {
        thread::sleep(ms(5));
    }
    runtime.metrics()
}

fn summary(metrics: Metrics) -> String {
    format!(
        "{} found, {} left",
        metrics.tracer.leaks, metrics.goroutines
    )
}

#[test]
fn gc_collects_or_only_reports() {
    let program = Program::new(|| summary(leak_until(|now, _| now.tracer.leaks > 0)));
    for (mode, answer) in [
        ("collect", "1 found, 0 left"),
        ("report", "1 found, 1 left"),
    ] {
        let run = program.run([("GREENSTACK_GC", mode), ("GREENSTACK_GC_PAUSE", "10s")]);
        assert_eq!(run.answer::<String>(), answer);
        assert!(run.stderr.contains(file!()), "{}", run.stderr);
    }
}

#[test]
fn gc_off_never_looks() {
    let program = Program::new(|| leak_until(|_, waited| waited > ms(300)).tracer.cycles);
    let run = program.with("GC", "off");
    assert_eq!((run.answer::<u64>(), &*run.stderr), (0, ""));
}

#[test]
fn gc_pause_is_when_a_scan_gives_up() {
    let program = Program::new(|| summary(leak_until(|now, _| now.tracer.cycles > 0)));
    for (pause, answer) in [("10s", "1 found, 0 left"), ("0", "0 found, 1 left")] {
        assert_eq!(program.with("GC_PAUSE", pause).answer::<String>(), answer);
    }
}
