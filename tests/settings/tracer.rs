//! The variables that steer the tracer's automatic cycle.

use std::thread;

use greenstack::chan::bounded;
use greenstack::{Runtime, gc};

use crate::common::{ms, wait_until};
use crate::program::Program;

/// A runtime with one leaked goroutine, which only a scan can find.
fn leaking() -> Runtime {
    let runtime = Runtime::new().unwrap();
    runtime.go(|| {
        let (_forgotten, rx) = bounded::<()>(0);
        rx.recv()
    });
    runtime
}

/// Runs in `mode`, with time for a scan on the busiest machine. The leak must be reported.
fn answer_in_mode(program: &Program, mode: &str) -> u64 {
    let run = program.run([("GREENSTACK_GC", mode), ("GREENSTACK_GC_PAUSE", "30s")]);
    assert!(run.stderr.contains(file!()), "{}", run.stderr);
    run.answer()
}

#[test]
fn gc_collect_unwinds_a_leak() {
    let program = Program::new(|| {
        let runtime = leaking();
        wait_until(|| runtime.metrics().goroutines == 0);
        runtime.metrics().tracer.leaks
    });
    assert_eq!(answer_in_mode(&program, "collect"), 1);
}

#[test]
fn gc_report_leaves_it_blocked() {
    let program = Program::new(|| {
        let runtime = leaking();
        wait_until(|| runtime.metrics().tracer.leaks > 0);
        // This waits for the automatic cycle to finish.
        runtime.block_on(gc::find_leaks);
        thread::sleep(ms(100));
        runtime.metrics().blocked
    });
    assert_eq!(answer_in_mode(&program, "report"), 1);
}

#[test]
fn gc_off_never_looks() {
    let program = Program::new(|| {
        let runtime = leaking();
        thread::sleep(ms(600));
        runtime.metrics().tracer.cycles
    });
    let run = program.with("GC", "off");
    assert_eq!((run.answer::<u64>(), &*run.stderr), (0, ""));
}

#[test]
fn gc_pause_is_when_a_scan_gives_up() {
    let program = Program::new(|| {
        let runtime = leaking();
        wait_until(|| runtime.metrics().tracer.cycles > 0);
        runtime.metrics().tracer.leaks
    });
    assert_eq!(program.with("GC_PAUSE", "30s").answer::<u64>(), 1);
    assert_eq!(program.with("GC_PAUSE", "0").answer::<u64>(), 0);
}
