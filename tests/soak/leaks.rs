//! Scenarios that leak goroutines on purpose, and run the tracer beside all the others.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use greenstack::chan::{self, Sender};
use greenstack::sync::{Barrier, Condvar, Mutex, WaitGroup};
use greenstack::{Builder, gc, go, select};

use crate::exchange::channel;
use crate::ledger::Message;
use crate::round::{Actor, fail};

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

/// All that can wake three blocked tasks. It is never in one place for long.
struct Keys {
    reply: Sender<()>,
    _member: Box<WaitGroup>,
    gate: Arc<Barrier>,
}

/// Tasks pass the only means of waking three others round a ring, while the tracer looks for them.
pub fn hot_potato(mut actor: Actor) {
    let (group, released) = (WaitGroup::new(), WaitGroup::new());
    let ((reply, replies), gate) = (chan::bounded(0), Arc::new(Barrier::new(2)));
    let mut keys = Keys {
        reply,
        _member: Box::new(released.clone()),
        gate: gate.clone(),
    };
    let waiters = [
        go(move || {
            select! {
                recv(replies) -> _ => {}
                recv(gc::deadlocked()) -> _ => panic!("a live goroutine was rescued"),
            }
        }),
        go(move || released.wait()),
        go(move || _ = gate.wait()),
    ];

    // Now and then for long enough that the automatic cycle takes an interest.
    let millis = if actor.one_in(40) { 170 } else { 1 };
    let end = greenstack::now() + Duration::from_millis(millis);
    let (first, mut previous) = chan::bounded::<Keys>(actor.rng.usize(..2));
    for _ in 0..actor.rng.u8(1..4) {
        let (to, next) = chan::bounded(actor.rng.usize(..2));
        let from = mem::replace(&mut previous, next);
        actor.start(&group, move |mut actor| {
            for keys in from {
                actor.dawdle();
                drop(to.send(keys));
            }
        });
    }
    let observer = actor.fork();
    go(move || observe(observer));
    while greenstack::now() < end {
        drop(first.send(keys));
        keys = previous.recv().expect("only shutdown breaks the ring");
    }
    keys.gate.wait();
    let _ = keys.reply.send(());
    drop((keys, first));
    group.wait();
    if !waiters.into_iter().all(|waiter| waiter.join().is_ok()) {
        fail();
    }
}
