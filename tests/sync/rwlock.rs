use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use greenstack::generator;
use greenstack::sync::{Barrier, RwLock, RwLockWriteGuard, TryLockError};

use crate::common::*;

in_every_setting!(
    readers_queued_behind_a_writer_enter_together,
    a_writer_waits_for_every_reader,
    a_waiting_writer_holds_back_new_readers,
    overlapping_readers_do_not_starve_a_writer,
    a_writer_that_locks_again_at_once_does_not_starve_a_reader,
    a_reader_that_locks_again_at_once_does_not_starve_a_writer,
    downgrading_admits_readers_but_no_writer,
    a_suspended_generator_keeps_its_share,
);

fn readers_queued_behind_a_writer_enter_together(env: &Env) {
    let shared = Arc::new((RwLock::new(0), Barrier::new(6)));
    let mut writer = shared.0.write().unwrap();
    let readers = (0..6).map(|_| {
        let shared = shared.clone();
        env.spawn(move || {
            let value = shared.0.read().unwrap();
            shared.1.wait();
            *value
        })
    });
    let readers = readers.collect();
    settle();
    *writer = 7;
    drop(writer);
    assert_eq!(join_all(readers), [7; 6]);
}

fn spawn_writer(env: &Env, lock: &Arc<RwLock<bool>>) -> Task<()> {
    let lock = lock.clone();
    env.spawn(move || *lock.write().unwrap() = true)
}

fn spawn_reader(env: &Env, lock: &Arc<RwLock<bool>>) -> Task<bool> {
    let lock = lock.clone();
    env.spawn(move || *lock.read().unwrap())
}

fn a_writer_waits_for_every_reader(env: &Env) {
    let written = Arc::new(RwLock::new(false));
    let mut readers: Vec<_> = (0..4).map(|_| written.read().unwrap()).collect();
    let writer = spawn_writer(env, &written);
    for leaving in [0, 1, 1, 0] {
        settle();
        assert!(matches!(written.try_write(), Err(TryLockError::WouldBlock)));
        assert!(!*readers.remove(leaving));
    }
    writer.join();
    assert!(*written.try_read().unwrap());
}

fn a_waiting_writer_holds_back_new_readers(env: &Env) {
    let written = Arc::new(RwLock::new(false));
    let early = written.read().unwrap();
    let writer = spawn_writer(env, &written);
    wait_until(|| written.try_read().is_err());
    let late = spawn_reader(env, &written);
    settle();
    drop(early);
    assert!(late.join());
    writer.join();
}

fn overlapping_readers_do_not_starve_a_writer(env: &Env) {
    let written = Arc::new(RwLock::new(false));
    let readers = (0..4).map(|n| {
        let written = written.clone();
        env.spawn(move || {
            while let Some(_share) = written.read().ok().filter(|written| !**written) {
                greenstack::sleep(ms(2 + n));
            }
        })
    });
    let readers = readers.collect();
    settle();
    spawn_writer(env, &written).join();
    join_all(readers);
}

fn a_writer_that_locks_again_at_once_does_not_starve_a_reader(env: &Env) {
    let shared = Arc::new((RwLock::new(()), AtomicBool::new(false)));
    let mut writer = shared.0.write().unwrap();
    let reader = env.spawn({
        let shared = shared.clone();
        move || {
            let _share = shared.0.read().unwrap();
            shared.1.store(true, SeqCst);
        }
    });
    while !shared.1.load(SeqCst) {
        greenstack::sleep(ms(1));
        drop(writer);
        writer = shared.0.write().unwrap();
    }
    reader.join();
}

fn a_reader_that_locks_again_at_once_does_not_starve_a_writer(env: &Env) {
    let written = Arc::new(RwLock::new(false));
    let mut share = written.read().unwrap();
    let writer = spawn_writer(env, &written);
    while !*share {
        greenstack::sleep(ms(1));
        drop(share);
        share = written.read().unwrap();
    }
    writer.join();
}

fn downgrading_admits_readers_but_no_writer(env: &Env) {
    let written = Arc::new(RwLock::new(false));
    let guard = written.write().unwrap();
    let reader = spawn_reader(env, &written);
    settle();
    let guard = RwLockWriteGuard::downgrade(guard);
    assert!(!reader.join());
    drop(guard);

    let guard = written.write().unwrap();
    let writer = spawn_writer(env, &written);
    settle();
    let guard = RwLockWriteGuard::downgrade(guard);
    settle();
    assert!(!*guard);
    drop(guard);
    writer.join();
}

fn a_suspended_generator_keeps_its_share(env: &Env) {
    let written = Arc::new(RwLock::new(false));
    let lock = written.clone();
    let mut views = generator(move |y| {
        let share = lock.read().unwrap();
        loop {
            y.yield_(*share);
        }
    });
    assert_eq!(views.next(), Some(false));
    let writer = spawn_writer(env, &written);
    settle();
    assert_eq!(views.next(), Some(false));
    drop(views);
    writer.join();
}
