//! A waiter that shutdown unwinds must leave the primitive as if it had never come.

use std::sync::Arc;
use std::thread;

use greenstack::sync::{Barrier, Condvar, Mutex, Once, RwLock, WaitGroup};
use greenstack::{JoinHandle, Runtime};

use crate::common::*;
use crate::one_worker;

/// A goroutine that has blocked, in a runtime of its own.
struct Doomed(Runtime, JoinHandle<()>);

impl Doomed {
    fn blocked_in(call: impl FnOnce() + Send + 'static) -> Self {
        let runtime = one_worker();
        let goroutine = start(&runtime, call);
        Self(runtime, goroutine)
    }

    #[track_caller]
    fn unwind(self) {
        drop(self.0);
        assert!(self.1.join().unwrap_err().is_cancelled());
    }
}

/// Starts `call` on a runtime with one worker, and returns once it has blocked.
fn start(runtime: &Runtime, call: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    let started = Drops::default();
    let token = started.token();
    let goroutine = runtime.go(move || {
        drop(token);
        call();
    });
    wait_until(|| started.count() == 1);
    runtime.block_on(settle);
    goroutine
}

#[test]
fn a_mutex_waiter_leaves_the_queue() {
    static MUTEX: Mutex<()> = Mutex::new(());
    with_deadline(|| {
        let guard = MUTEX.lock().unwrap();
        let [first, second, third, fourth, fifth] =
            [(); 5].map(|()| Doomed::blocked_in(|| drop(MUTEX.lock().unwrap())));
        [third, first, fifth].into_iter().for_each(Doomed::unwind);
        drop(guard);
        second.1.join().unwrap();
        fourth.1.join().unwrap();
    });
}

#[test]
fn a_holder_poisons_and_its_waiter_is_unwound_without_a_panic() {
    static MUTEX: Mutex<()> = Mutex::new(());
    with_deadline(|| {
        let holder = Doomed::blocked_in(|| {
            let _guard = MUTEX.lock();
            greenstack::sleep(LONG);
        });
        let waiter = start(&holder.0, || drop(MUTEX.lock().unwrap()));
        holder.unwind();
        assert!(waiter.join().unwrap_err().is_cancelled());
        assert!(MUTEX.lock().is_err());
    });
}

#[test]
fn a_waiting_writer_makes_way_for_the_readers_behind_it() {
    static LOCK: RwLock<()> = RwLock::new(());
    with_deadline(|| {
        let _share = LOCK.read().unwrap();
        let writer = Doomed::blocked_in(|| drop(LOCK.write()));
        let reader = Doomed::blocked_in(|| drop(LOCK.read().unwrap()));
        writer.unwind();
        reader.1.join().unwrap();
    });
}

#[test]
fn a_condvar_waiter_neither_keeps_nor_poisons_the_mutex() {
    static MUTEX: Mutex<()> = Mutex::new(());
    static CHANGED: Condvar = Condvar::new();
    with_deadline(|| {
        Doomed::blocked_in(|| drop(CHANGED.wait(MUTEX.lock().unwrap()))).unwind();
        assert!(MUTEX.try_lock().is_ok());
    });
}

#[test]
fn a_notified_waiter_that_never_gets_the_mutex_passes_the_notification_on() {
    static MUTEX: Mutex<()> = Mutex::new(());
    static CHANGED: Condvar = Condvar::new();
    with_deadline(|| {
        let [first, second] =
            [(); 2].map(|()| Doomed::blocked_in(|| drop(CHANGED.wait(MUTEX.lock().unwrap()))));
        let guard = MUTEX.lock().unwrap();
        CHANGED.notify_one();
        first.0.block_on(settle);
        first.unwind();
        drop(guard);
        second.1.join().unwrap();
    });
}

#[test]
fn a_barrier_waiter_no_longer_counts() {
    static BARRIER: Barrier = Barrier::new(2);
    with_deadline(|| {
        Doomed::blocked_in(|| _ = BARRIER.wait()).unwind();
        let first = Doomed::blocked_in(|| assert!(!BARRIER.wait().is_leader()));
        assert!(BARRIER.wait().is_leader());
        first.1.join().unwrap();
    });
}

#[test]
fn an_initialiser_poisons_and_its_waiter_is_unwound_without_a_panic() {
    static ONCE: Once = Once::new();
    with_deadline(|| {
        let initialiser = Doomed::blocked_in(|| ONCE.call_once(|| greenstack::sleep(LONG)));
        let waiter = start(&initialiser.0, || ONCE.call_once(|| ()));
        initialiser.unwind();
        assert!(waiter.join().unwrap_err().is_cancelled());
        ONCE.call_once_force(|state| assert!(state.is_poisoned()));
    });
}

#[test]
fn a_wait_group_does_not_take_unwound_members_for_finished_ones() {
    with_deadline(|| {
        let group = WaitGroup::new();
        let member = group.clone();
        let member = Doomed::blocked_in(move || {
            let _member = member;
            greenstack::sleep(LONG);
        });
        let waiter = start(&member.0, || group.wait());
        member.unwind();
        assert!(waiter.join().unwrap_err().is_cancelled());
    });
}

/// Shutdown strikes waiters at every stage of being woken or handed the lock.
#[test]
fn a_lock_outlives_runtimes_that_are_dropped_while_they_contend_for_it() {
    fn contend(lock: &RwLock<()>, write: bool) {
        let _guards = (write.then(|| lock.write()), (!write).then(|| lock.read()));
        greenstack::yield_now();
    }
    with_deadline(|| {
        let lock = Arc::new(RwLock::new(()));
        let survivor = thread::spawn({
            let lock = Arc::downgrade(&lock);
            move || {
                while let Some(lock) = lock.upgrade() {
                    contend(&lock, true);
                }
            }
        });
        for _ in 0..40 {
            let runtime = Runtime::builder().procs(2).build().unwrap();
            for n in 0..6 {
                let lock = lock.clone();
                runtime.go(move || {
                    loop {
                        contend(&lock, n % 3 != 0);
                    }
                });
            }
            runtime.block_on(|| contend(&lock, true));
        }
        contend(&lock, true);
        drop(lock);
        survivor.join().unwrap();
    });
}
