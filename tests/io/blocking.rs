//! `blocking` and its pool of helper threads.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, RwLock, mpsc};
use std::thread;

use greenstack::{Runtime, blocking, generator, go};

use crate::common::*;

const MAX_HELPERS: usize = 512;

fn one_worker() -> Runtime {
    Runtime::builder().procs(1).build().unwrap()
}

fn borrows_from_the_caller(_: &Env) {
    let mut words = vec!["lent"];
    let first = blocking(|| {
        words.push("back");
        &words[0]
    });
    assert_eq!(*first, "lent");
    assert_eq!(words, ["lent", "back"]);
}

fn a_panic_comes_back(_: &Env) {
    let message = panic_message(|| blocking(|| panic!("from the helper")));
    assert_eq!(message, "from the helper");
    assert_eq!(blocking(|| blocking(|| 7)), 7);
}

fn borrows_from_a_generator(_: &Env) {
    let lengths = generator(|out| {
        let mut text = String::new();
        loop {
            blocking(|| text.push('x'));
            out.yield_(text.len());
        }
    });
    assert!(lengths.take(3).eq(1..=3));
}

in_every_setting!(
    borrows_from_the_caller,
    a_panic_comes_back,
    borrows_from_a_generator
);

#[test]
fn a_plain_thread_makes_the_call_itself() {
    assert_eq!(blocking(|| thread::current().id()), thread::current().id());
}

#[test]
fn the_worker_runs_others_meanwhile() {
    Setting::OneWorker.run(|_| {
        let (tx, rx) = mpsc::channel();
        go(move || {
            settle();
            tx.send(5)
        });
        assert_eq!(blocking(move || rx.recv()), Ok(5));
    });
}

#[test]
fn calls_in_a_row_share_one_helper() {
    Setting::OneWorker.run(|_| {
        let helper = |_| blocking(|| thread::current().id());
        assert_eq!((0..200).map(helper).collect::<HashSet<_>>().len(), 1);
    });
}

/// Makes `count` calls at once, and returns a count of the helpers that have since ended.
fn occupy_helpers(env: &Env, count: usize) -> Drops {
    thread_local!(static UNTIL_EXIT: std::cell::Cell<Option<Token>> = const { std::cell::Cell::new(None) });
    let ended = Drops::default();
    let together = Arc::new(Barrier::new(count));
    let calls = (0..count).map(|_| {
        let (token, together) = (ended.token(), together.clone());
        env.spawn(move || {
            blocking(|| {
                UNTIL_EXIT.set(Some(token));
                together.wait();
            })
        })
    });
    join_all(calls.collect());
    ended
}

#[test]
fn the_pool_grows_and_a_trickle_of_calls_lets_it_shrink() {
    Setting::OneWorker.run(|env| {
        let ended = occupy_helpers(env, 20);
        while ended.count() < 19 {
            blocking(|| ());
            settle();
        }
    });
}

#[test]
fn no_helper_outlives_its_runtime() {
    let (tx, rx) = mpsc::channel();
    Setting::OneWorker.run(move |env| tx.send(occupy_helpers(env, 20)).unwrap());
    assert_eq!(rx.recv().unwrap().count(), 20);
}

/// Makes more calls than there can be helpers, each of which waits until `gate` is free.
fn overfill(runtime: &Runtime, gate: &Arc<RwLock<()>>, drops: &Drops) -> Arc<AtomicUsize> {
    let started = Arc::new(AtomicUsize::new(0));
    let called = Arc::new(AtomicUsize::new(0));
    for _ in 0..MAX_HELPERS + 20 {
        let (gate, started, called) = (gate.clone(), started.clone(), called.clone());
        let token = drops.token();
        runtime.go(move || {
            called.fetch_add(1, SeqCst);
            blocking(move || {
                let _token = token;
                started.fetch_add(1, SeqCst);
                drop(gate.read());
            })
        });
    }
    wait_until(|| started.load(SeqCst) >= MAX_HELPERS && called.load(SeqCst) > MAX_HELPERS + 19);
    settle();
    started
}

#[test]
fn calls_beyond_the_bound_wait_their_turn() {
    with_deadline(|| {
        let (runtime, gate, drops) = (one_worker(), Arc::new(RwLock::new(())), Drops::default());
        let closed = gate.write().unwrap();
        let started = overfill(&runtime, &gate, &drops);
        assert_eq!(started.load(SeqCst), MAX_HELPERS);
        drop(closed);
        wait_until(|| started.load(SeqCst) == MAX_HELPERS + 20);
    });
}

#[test]
fn shutdown_drops_the_calls_that_have_not_started() {
    with_deadline(|| {
        let (runtime, gate, drops) = (one_worker(), Arc::new(RwLock::new(())), Drops::default());
        let closed = gate.write().unwrap();
        let started = overfill(&runtime, &gate, &drops);
        let shutdown = thread::spawn(|| drop(runtime));
        wait_until(|| drops.count() == 20);
        drop(closed);
        shutdown.join().unwrap();
        assert_eq!(started.load(SeqCst), MAX_HELPERS);
        assert_eq!(drops.count(), MAX_HELPERS + 20);
    });
}

#[test]
fn shutdown_keeps_what_a_running_call_borrows() {
    with_deadline(|| {
        let runtime = one_worker();
        let (started, has_started) = mpsc::channel();
        let (outlived, went_on) = (Arc::new(AtomicBool::new(false)), Drops::default());
        let (result, token) = (outlived.clone(), went_on.clone());
        runtime.go(move || {
            let freed = AtomicBool::new(false);
            let _local = on_drop(|| freed.store(true, SeqCst));
            blocking(|| {
                started.send(()).unwrap();
                thread::sleep(ms(100));
                result.store(!freed.load(SeqCst), SeqCst);
            });
            drop(token.token());
            greenstack::sleep(LONG);
        });
        has_started.recv().unwrap();
        drop(runtime);
        assert!(outlived.load(SeqCst));
        assert_eq!(went_on.count(), 1, "the call's result was delivered");
    });
}

#[test]
fn a_call_may_drop_its_own_runtime() {
    with_deadline(|| {
        let runtime = one_worker();
        let (give, take) = mpsc::channel::<Runtime>();
        let (done, is_done) = mpsc::channel();
        runtime.go(move || blocking(move || done.send(take.recv().map(drop))));
        give.send(runtime).unwrap();
        assert_eq!(is_done.recv(), Ok(Ok(())));
    });
}

#[test]
fn the_virtual_clock_does_not_jump_over_a_call() {
    with_deadline(|| {
        let runtime = Runtime::builder().seed(1).build().unwrap();
        runtime.block_on(|| {
            let (tx, rx) = greenstack::chan::bounded(1);
            go(move || {
                blocking(|| thread::sleep(ms(20)));
                tx.send(())
            });
            assert_eq!(rx.recv_timeout(LONG), Ok(()));
        });
    });
}
