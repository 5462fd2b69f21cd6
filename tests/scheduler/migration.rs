//! Runtimes whose started goroutines may move. Worth running under LTO, where the compiler keeps the
//! addresses of thread-locals across calls.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, ThreadId};

use greenstack::chan::{bounded, unbounded};
use greenstack::sync::Mutex;
use greenstack::{Runtime, current, generator, go, scope, sleep, yield_now};

use crate::common::{Drops, LONG, ms, on_drop, with_deadline};
use crate::hog_until;

fn migrating<T: Send + 'static>(workers: usize, test: impl FnOnce() -> T + Send + 'static) -> T {
    // SAFETY: these tests hold nothing thread-bound across a blocking call.
    let builder = unsafe { Runtime::builder().procs(workers).migrate() };
    with_deadline(move || builder.build().unwrap().block_on(test))
}

#[inline(never)]
fn this_thread() -> ThreadId {
    thread::current().id()
}

/// Returns on another thread, by leaving a goroutine that hogs this one.
fn move_away() {
    let (from, moved) = (this_thread(), Arc::new(AtomicBool::new(false)));
    while this_thread() == from {
        let moved = Arc::clone(&moved);
        let hog = go(move || (this_thread() == from).then(|| hog_until(&moved)));
        while !hog.is_finished() && this_thread() == from {
            yield_now();
        }
    }
    moved.store(true, SeqCst);
}

#[test]
fn a_started_goroutine_leaves_a_hogged_worker_and_keeps_its_identity() {
    migrating(2, || {
        let me = current().unwrap();
        for n in 0..50 {
            move_away();
            assert_eq!(current().unwrap(), me);
            assert_eq!(go(move || n).join().unwrap(), n);
        }
    });
}

#[test]
fn a_talking_pair_is_drawn_together() {
    let together = migrating(2, || {
        let (tx, rx) = bounded(0);
        let started = Arc::new(AtomicBool::new(false));
        let announce = Arc::clone(&started);
        go(move || {
            announce.store(true, SeqCst);
            (0..20_000).for_each(|_| tx.send(this_thread()).unwrap());
        });
        hog_until(&started);
        rx.iter().filter(|&there| there == this_thread()).count()
    });
    assert!(together > 10_000, "{together}");
}

#[test]
fn generators_move_with_their_goroutine() {
    let sum: u32 = migrating(3, || {
        let inner = || generator(|y| (0..10).for_each(|n| (move_away(), y.yield_(n)).0));
        generator(move |y| inner().for_each(|n| (y.yield_(n), move_away()).0)).sum()
    });
    assert_eq!(sum, 45);
}

#[test]
fn an_unwind_moves_with_its_goroutine() {
    migrating(2, || {
        for _ in 0..10 {
            let unwinding = go(|| {
                let _moves = on_drop(|| (move_away(), assert!(thread::panicking())).0);
                std::panic::resume_unwind(Box::new(()));
            });
            assert!(unwinding.join().unwrap_err().is_panic());
            assert!(!thread::panicking());
            move_away();
            assert!(!thread::panicking());
        }
    });
}

#[test]
fn a_timer_fires_though_its_worker_is_hogged() {
    migrating(2, || {
        let woke = Arc::new(AtomicBool::new(false));
        let stop = Arc::clone(&woke);
        let hog = go(move || hog_until(&stop));
        sleep(ms(1));
        woke.store(true, SeqCst);
        assert!(hog.join().is_ok());
    });
}

#[test]
fn no_message_or_update_is_lost_under_load() {
    for workers in [2, 16] {
        let total = migrating(workers, || {
            let total = Mutex::new(0u64);
            let (tx, rx) = bounded(1);
            scope(|s| {
                for _ in 0..8 {
                    let (tx, rx, total) = (tx.clone(), rx.clone(), &total);
                    s.go(move || (1..=2000).for_each(|n| tx.send(n).unwrap()));
                    s.go(move || {
                        while let Ok(n) = rx.recv_timeout(LONG) {
                            let mut total = total.lock().unwrap();
                            yield_now();
                            *total += n;
                        }
                    });
                }
                drop(tx);
            });
            total.into_inner().unwrap()
        });
        assert_eq!(total, 8 * 2000 * 2001 / 2);
    }
}

#[test]
fn shutdown_unwinds_every_goroutine() {
    let drops = Drops::default();
    let tokens: Vec<_> = (0..200).map(|_| drops.token()).collect();
    migrating(4, || {
        let (tx, rx) = unbounded();
        for token in tokens {
            let (tx, rx) = (tx.clone(), rx.clone());
            go(move || (rx.iter().for_each(|()| tx.send(()).unwrap()), token));
        }
        (0..50).for_each(|_| tx.send(()).unwrap());
        sleep(ms(10));
    });
    assert_eq!(drops.count(), 200);
}
