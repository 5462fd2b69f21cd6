//! Scenarios that leak goroutines on purpose, and run the tracer beside all the others.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use greenstack::sync::{Barrier, Condvar, Mutex, WaitGroup};
use greenstack::{Builder, gc};

use crate::exchange::channel;
use crate::ledger::Message;
use crate::round::Actor;

/// The name of every goroutine that can never finish.
const STUCK: &str = "stuck on purpose";

/// How many times a report has listed one of them.
pub static FOUND: AtomicUsize = AtomicUsize::new(0);

#[track_caller]
fn start_stuck<T>(wait_for_ever: impl FnOnce() -> T + Send + 'static) {
    let held = Message::new();
    let stuck = Builder::new().name(STUCK).go(move || {
        let _held = held;
        wait_for_ever();
        panic!("a stuck goroutine took the cleanup of another for progress");
    });
    stuck.unwrap();
}

pub fn leak(mut actor: Actor) {
    if !actor.may_leak {
        return;
    }
    for _ in 0..actor.rng.u8(1..6) {
        match actor.rng.u8(..4) {
            0 => {
                let ((a_tx, a_rx), (b_tx, b_rx)) = (channel(&mut actor), channel(&mut actor));
                start_stuck(move || (a_rx.recv(), b_tx));
                start_stuck(move || (b_rx.recv(), a_tx));
            }
            1 => {
                let shared = Arc::new(([Mutex::new(()), Mutex::new(())], Barrier::new(2)));
                for (shared, first) in [(shared.clone(), 0), (shared, 1)] {
                    start_stuck(move || {
                        let (locks, both_hold_one) = &*shared;
                        let _first = locks[first].lock();
                        both_hold_one.wait();
                        drop(locks[1 - first].lock());
                    });
                }
            }
            2 => start_stuck(|| {
                let group = WaitGroup::new();
                group.clone().wait();
            }),
            _ => start_stuck(|| drop(Condvar::new().wait(Mutex::new(()).lock().unwrap()))),
        }
        actor.dawdle();
    }
    observe(actor);
}

/// Traces the runtime while the other scenarios run. None of their goroutines is ever a leak.
pub fn observe(mut actor: Actor) {
    for _ in 0..actor.rng.u8(1..3) {
        greenstack::sleep(actor.moment());
        let report = actor.pick(&[gc::collect, gc::collect, gc::find_leaks])();
        let only_stuck = report.leaks().iter().all(|leak| leak.name() == Some(STUCK));
        assert!(only_stuck, "a live goroutine was called a leak:\n{report}");
        FOUND.fetch_add(report.leaks().len(), Relaxed);
    }
}
