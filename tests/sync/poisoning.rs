use std::sync::Arc;

use greenstack::sync::{Barrier, Condvar, Mutex, RwLock, TryLockError};
use greenstack::{generator, go};

use crate::common::*;
use crate::{fail, unwinds};

in_every_setting!(
    a_panicking_holder_poisons_the_mutex_for_its_waiters,
    a_writer_poisons_and_a_reader_does_not,
    a_lock_taken_by_a_destructor_during_a_panic_is_not_poisoned,
    a_condvar_wait_reports_poison,
    a_dropped_generator_poisons_nothing,
    a_panicking_generator_poisons,
);

fn a_panicking_holder_poisons_the_mutex_for_its_waiters(env: &Env) {
    let mutex = Arc::new(Mutex::new(0));
    let mut guard = mutex.lock().unwrap();
    let waiter = env.spawn({
        let mutex = mutex.clone();
        move || *mutex.lock().unwrap_err().into_inner()
    });
    settle();
    unwinds(move || {
        *guard = 1;
        fail()
    });
    assert_eq!(waiter.join(), 1);

    let mut mutex = Arc::into_inner(mutex).unwrap();
    assert!(mutex.is_poisoned() && mutex.get_mut().is_err());
    assert!(matches!(mutex.try_lock(), Err(TryLockError::Poisoned(_))));
    mutex.clear_poison();
    assert_eq!(*mutex.lock().unwrap(), 1);
    panic_holding(|| mutex.lock());
    assert_eq!(mutex.into_inner().unwrap_err().into_inner(), 1);
}

fn panic_holding<G>(acquire: impl FnOnce() -> G) {
    unwinds(|| {
        let _guard = acquire();
        fail()
    });
}

fn a_writer_poisons_and_a_reader_does_not(_: &Env) {
    let mut lock = RwLock::new(());
    panic_holding(|| lock.read());
    assert!(!lock.is_poisoned());
    panic_holding(|| lock.write());
    assert!(lock.is_poisoned() && lock.get_mut().is_err());
    assert!(lock.read().is_err());
    assert!(lock.write().is_err());
    assert!(matches!(lock.try_read(), Err(TryLockError::Poisoned(_))));
    assert!(matches!(lock.try_write(), Err(TryLockError::Poisoned(_))));
    lock.clear_poison();
    assert!(lock.into_inner().is_ok());
}

fn a_lock_taken_by_a_destructor_during_a_panic_is_not_poisoned(_: &Env) {
    let (mutex, lock) = (Mutex::new(false), RwLock::new(false));
    panic_holding(|| {
        on_drop(|| {
            let (mut one, mut other) = (mutex.lock().unwrap(), lock.write().unwrap());
            settle();
            (*one, *other) = (true, true);
        })
    });
    assert!(mutex.into_inner().unwrap() && lock.into_inner().unwrap());
}

fn a_condvar_wait_reports_poison(env: &Env) {
    let shared = Arc::new((Mutex::new(()), Condvar::new()));
    let guard = shared.0.lock().unwrap();
    let failing = env.spawn({
        let shared = shared.clone();
        move || {
            panic_holding(|| shared.0.lock());
            shared.1.notify_one();
        }
    });
    let guard = shared.1.wait(guard).unwrap_err().into_inner();
    failing.join();
    let poisoned = shared.1.wait_timeout(guard, ms(1)).unwrap_err();
    assert!(poisoned.into_inner().1.timed_out());
}

/// Runs a generator that takes both locks, yields, and then panics.
fn holding_both(locks: &(Mutex<()>, RwLock<()>), consume: fn(&mut dyn Iterator<Item = ()>)) {
    generator::scoped(
        |y| {
            let _guards = (locks.0.lock(), locks.1.write());
            y.yield_(());
            fail()
        },
        |steps| consume(steps),
    );
}

fn a_dropped_generator_poisons_nothing(_: &Env) {
    let locks = Default::default();
    holding_both(&locks, |steps| steps.next().unwrap());
    assert!(locks.0.try_lock().is_ok() && locks.1.try_write().is_ok());
}

fn a_panicking_generator_poisons(_: &Env) {
    let locks = Default::default();
    unwinds(|| holding_both(&locks, |steps| steps.for_each(drop)));
    assert!(locks.0.is_poisoned() && locks.1.is_poisoned());
}

#[test]
fn a_goroutine_blocked_in_mid_panic_changes_nothing_for_its_neighbours() {
    static STEP: Barrier = Barrier::new(2);
    static OWN: Mutex<()> = Mutex::new(());
    static RELEASED: Mutex<()> = Mutex::new(());
    static ABANDONED: Mutex<()> = Mutex::new(());
    Setting::OneWorker.run(|_| {
        let released = RELEASED.lock().unwrap();
        let unwinding = go(|| {
            let _guard = OWN.lock();
            let _blocks = on_drop(|| {
                STEP.wait();
                STEP.wait();
            });
            fail()
        });
        STEP.wait();
        drop(released);
        panic_holding(|| ABANDONED.lock());
        assert!(!RELEASED.is_poisoned() && ABANDONED.is_poisoned() && !OWN.is_poisoned());
        STEP.wait();
        assert!(unwinding.join().unwrap_err().is_panic());
        assert!(OWN.is_poisoned());
    });
}
