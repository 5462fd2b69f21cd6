use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{mem, thread};

use greenstack::sync::{Mutex, MutexGuard, TryLockError};
use greenstack::{generator, go, yield_now};

use crate::common::*;

in_every_setting!(
    excludes_others_while_the_holder_yields,
    a_waiter_gets_the_lock_only_after_its_release,
    try_lock_fails_only_while_held,
    polling_try_lock_lets_the_holder_run,
    a_waiter_is_not_starved_by_a_holder_that_locks_again_at_once,
    a_generator_waits_for_the_lock_and_keeps_it_across_a_yield,
);

fn excludes_others_while_the_holder_yields(env: &Env) {
    let total = Arc::new(Mutex::new(0));
    let adders = (0..6).map(|_| {
        let total = total.clone();
        env.spawn(move || {
            for _ in 0..100 {
                let mut total = total.lock().unwrap();
                let seen = *total;
                yield_now();
                *total = seen + 1;
            }
        })
    });
    join_all(adders.collect());
    assert_eq!(*total.lock().unwrap(), 600);
}

fn a_waiter_gets_the_lock_only_after_its_release(env: &Env) {
    let mutex = Arc::new(Mutex::new("early"));
    let mut guard = mutex.lock().unwrap();
    let waiters = (0..2).map(|_| {
        let mutex = mutex.clone();
        env.spawn(move || *mutex.lock().unwrap())
    });
    let waiters = waiters.collect();
    settle();
    *guard = "late";
    drop(guard);
    assert_eq!(join_all(waiters), ["late"; 2]);
}

fn try_lock_fails_only_while_held(env: &Env) {
    let mutex = Arc::new(Mutex::new(()));
    let is_busy = || {
        let mutex = mutex.clone();
        let probe = move || matches!(mutex.try_lock(), Err(TryLockError::WouldBlock));
        env.spawn(probe).join()
    };
    let guard = mutex.try_lock().unwrap();
    assert!(is_busy());
    drop(guard);
    assert!(!is_busy());
}

fn polling_try_lock_lets_the_holder_run(env: &Env) {
    let mutex = Arc::new(Mutex::new(()));
    let guard = mutex.lock().unwrap();
    let poller = env.spawn({
        let mutex = mutex.clone();
        move || while mutex.try_lock().is_err() {}
    });
    settle();
    drop(guard);
    poller.join();
}

fn a_waiter_is_not_starved_by_a_holder_that_locks_again_at_once(env: &Env) {
    let served = Arc::new(Mutex::new(0));
    let mut guard = served.lock().unwrap();
    let waiters = (0..3).map(|_| {
        let served = served.clone();
        env.spawn(move || *served.lock().unwrap() += 1)
    });
    let waiters = waiters.collect();
    // The others get to run only while the lock is held.
    while *guard < 3 {
        greenstack::sleep(ms(1));
        drop(guard);
        guard = served.lock().unwrap();
    }
    join_all(waiters);
}

fn a_generator_waits_for_the_lock_and_keeps_it_across_a_yield(env: &Env) {
    let mutex = Arc::new(Mutex::new(1));
    let mut guard = mutex.lock().unwrap();
    let shared = mutex.clone();
    let consumer = env.spawn(move || {
        let mutex = shared.clone();
        let mut values = generator(move |y| y.yield_(*mutex.lock().unwrap()));
        let value = values.next();
        assert!(shared.try_lock().is_err());
        assert_eq!(values.next(), None);
        assert!(shared.try_lock().is_ok());
        value
    });
    settle();
    *guard = 2;
    drop(guard);
    assert_eq!(consumer.join(), Some(2));
}

#[test]
fn waiters_are_served_in_order_of_arrival() {
    Setting::OneWorker.run(|env| {
        let order = Arc::new(Mutex::new(Vec::new()));
        let guard = order.lock().unwrap();
        let waiters = (0..5).map(|n| {
            let order = order.clone();
            let waiter = env.spawn(move || order.lock().unwrap().push(n));
            settle();
            waiter
        });
        let waiters = waiters.collect();
        drop(guard);
        join_all(waiters);
        assert_eq!(*order.lock().unwrap(), [0, 1, 2, 3, 4]);
    });
}

#[test]
fn a_guard_may_be_dropped_by_another_goroutine_of_its_thread() {
    static MUTEX: Mutex<()> = Mutex::new(());
    thread_local!(static KEPT: RefCell<Option<MutexGuard<'static, ()>>> = const { RefCell::new(None) });
    Setting::OneWorker.run(|_| {
        go(|| KEPT.set(MUTEX.lock().ok())).join().unwrap();
        assert!(MUTEX.try_lock().is_err());
        drop(KEPT.take());
        assert!(MUTEX.try_lock().is_ok());
    });
}

#[test]
fn a_thread_local_destructor_can_wait_for_the_lock() {
    static FLUSHED: Mutex<bool> = Mutex::new(false);
    static EXITING: AtomicBool = AtomicBool::new(false);
    fn flush() {
        EXITING.store(true, SeqCst);
        *FLUSHED.lock().unwrap() = true;
    }
    thread_local!(static ON_EXIT: OnDrop<fn()> = on_drop(flush));
    with_deadline(|| {
        let guard = FLUSHED.lock().unwrap();
        let exiting = thread::spawn(|| {
            // Registered first, so destroyed after whatever the crate keeps for this thread.
            ON_EXIT.with(|_| ());
            assert!(FLUSHED.try_lock().is_err());
        });
        wait_until(|| EXITING.load(SeqCst));
        settle();
        drop(guard);
        exiting.join().unwrap();
        assert!(*FLUSHED.lock().unwrap());
    });
}

#[test]
fn a_forgotten_guard_keeps_the_lock_but_not_the_value() {
    let drops = Drops::default();
    let mut mutex = Mutex::new(Some(drops.token()));
    mem::forget(mutex.lock());
    assert!(mutex.try_lock().is_err());
    assert!(mutex.get_mut().unwrap().is_some());
    drop(mutex.into_inner());
    assert_eq!(drops.count(), 1);
}
