//! Leaks made of locks and joins. Exact edges find all of these, wherever the lock is stored.

use std::sync::Arc;

use greenstack::chan::bounded;
use greenstack::sync::{Barrier, Mutex, Once, RwLock};
use greenstack::{JoinHandle, go, scope};

use super::{Case, shapes};
use crate::common::wait_until;

shapes! {
    double_locking: 1,
    double_locking_of_a_static: 1,
    guard_lives_through_a_match: 1,
    opposite_lock_order: 2,
    dining_philosophers: 5,
    upgrade_of_a_read_lock: 1,
    read_write_read: 2,
    queue_behind_a_stuck_holder: 4,
    once_calls_itself: 1,
    join_while_holding_the_lock: 2,
    scope_while_holding_the_lock: 2,
    goroutines_join_each_other: 2,
}

fn double_locking(case: Case) {
    let lock = Arc::new(Mutex::new(0));
    let guard = lock.lock().unwrap();
    case.linger();
    if case.fixed {
        drop(guard);
    }
    *lock.lock().unwrap() += 1;
}

fn double_locking_of_a_static(case: Case) {
    static LOCKS: [Mutex<()>; 2] = [const { Mutex::new(()) }; 2];
    let lock = &LOCKS[usize::from(case.fixed)];
    let guard = lock.lock().unwrap();
    case.linger();
    if case.fixed {
        drop(guard);
    }
    drop(lock.lock());
}

fn guard_lives_through_a_match(case: Case) {
    let cache = Mutex::new(None);
    if case.fixed {
        cache.lock().unwrap().get_or_insert(1);
        case.linger();
    }
    match *cache.lock().unwrap() {
        Some(value) => assert_eq!(value, 1),
        None => *cache.lock().unwrap() = Some(1),
    }
}

/// Each of `seats` goroutines takes its own lock and then its neighbour's.
fn lock_in_a_ring(case: &Case, seats: usize) {
    let locks: Arc<[Mutex<()>]> = (0..seats).map(|_| Mutex::new(())).collect();
    let all_hold_one = Arc::new(Barrier::new(if case.fixed { 1 } else { seats }));
    for seat in 0..seats {
        let (locks, all_hold_one, case) = (locks.clone(), all_hold_one.clone(), case.clone());
        go(move || {
            let mut order = [seat, (seat + 1) % seats];
            if case.fixed {
                order.sort_unstable();
            }
            let _first = locks[order[0]].lock().unwrap();
            all_hold_one.wait();
            case.linger();
            let _second = locks[order[1]].lock().unwrap();
        });
    }
}

fn opposite_lock_order(case: Case) {
    lock_in_a_ring(&case, 2);
}

fn dining_philosophers(case: Case) {
    lock_in_a_ring(&case, 5);
}

fn upgrade_of_a_read_lock(case: Case) {
    let lock = RwLock::new(0);
    let reading = lock.read().unwrap();
    case.linger();
    if case.fixed {
        drop(reading);
    }
    *lock.write().unwrap() += 1;
}

fn read_write_read(case: Case) {
    let lock = Arc::new(RwLock::new(0));
    let reading = lock.read().unwrap();
    let shared = lock.clone();
    go(move || *shared.write().unwrap() += 1);
    wait_until(|| lock.try_read().is_err());
    case.linger();
    if case.fixed {
        drop(reading);
    }
    drop(lock.read());
}

fn queue_behind_a_stuck_holder(case: Case) {
    let lock = Arc::new(Mutex::new(0));
    let guard = lock.lock().unwrap();
    for _ in 0..3 {
        let lock = lock.clone();
        go(move || *lock.lock().unwrap() += 1);
    }
    case.linger();
    if case.fixed {
        drop(guard);
    }
    drop(lock.lock());
}

fn once_calls_itself(case: Case) {
    let (outer, inner) = (Once::new(), Once::new());
    let nested = if case.fixed { &inner } else { &outer };
    outer.call_once(|| nested.call_once(|| case.linger()));
}

fn join_while_holding_the_lock(case: Case) {
    let lock = Arc::new(Mutex::new(0));
    let guard = lock.lock().unwrap();
    let shared = lock.clone();
    let child = go(move || *shared.lock().unwrap() += 1);
    case.linger();
    if case.fixed {
        drop(guard);
    }
    child.join().unwrap();
}

fn scope_while_holding_the_lock(case: Case) {
    let lock = Mutex::new(0);
    let mut guard = Some(lock.lock().unwrap());
    scope(|s| {
        s.go(|| *lock.lock().unwrap() += 1);
        case.linger();
        guard.take_if(|_| case.fixed);
    });
}

fn goroutines_join_each_other(case: Case) {
    let (tx, rx) = bounded::<JoinHandle<()>>(1);
    let first = go(move || {
        let second = rx.recv().unwrap();
        if case.fixed {
            case.linger();
        } else {
            second.join().unwrap();
        }
    });
    tx.send(go(move || first.join().unwrap())).unwrap();
}
