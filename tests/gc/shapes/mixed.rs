//! Leaks that run through more than one kind of wait.

use std::sync::Arc;

use greenstack::chan::{bounded, unbounded};
use greenstack::sync::{Barrier, Condvar, Mutex, WaitGroup};
use greenstack::{go, scope};

use super::{Case, shapes};

shapes! {
    send_while_holding_the_receivers_lock: 2,
    wait_group_before_draining: 4,
    wait_group_keeps_a_spare_member: 1,
    wait_group_before_closing_the_jobs: 3,
    wait_group_while_holding_the_lock: 2,
    missed_condition_signal: 1,
    one_signal_for_two_waiters: 2,
    barrier_one_party_short: 3,
    scoped_consumer_of_a_channel_closed_after_the_scope: 2,
}

fn send_while_holding_the_receivers_lock(case: Case) {
    let lock = Arc::new(Mutex::new(0));
    let (tx, rx) = bounded(0);
    let guard = lock.lock().unwrap();
    let shared = lock.clone();
    go(move || {
        let mut total = shared.lock().unwrap();
        *total += rx.recv().unwrap();
    });
    case.linger();
    if case.fixed {
        drop(guard);
    }
    tx.send(1).unwrap();
}

fn wait_group_before_draining(case: Case) {
    let (tx, rx) = bounded(0);
    let group = WaitGroup::new();
    for n in 0..3 {
        let (tx, member) = (tx.clone(), group.clone());
        go(move || {
            let _member = member;
            tx.send(n).unwrap();
        });
    }
    if case.fixed {
        go(move || {
            case.linger();
            rx.iter().count()
        });
    }
    group.wait();
}

fn wait_group_keeps_a_spare_member(case: Case) {
    let group = WaitGroup::new();
    let (member, spare) = (group.clone(), group.clone());
    if case.fixed {
        drop(spare);
    }
    go(move || {
        case.linger();
        drop(member);
    });
    group.wait();
}

fn wait_group_before_closing_the_jobs(case: Case) {
    let (jobs, inbox) = unbounded::<u32>();
    let group = WaitGroup::new();
    for _ in 0..2 {
        let (inbox, member) = (inbox.clone(), group.clone());
        go(move || {
            let _member = member;
            inbox.iter().count()
        });
    }
    jobs.send(1).unwrap();
    case.linger();
    if case.fixed {
        drop(jobs);
    }
    group.wait();
}

fn wait_group_while_holding_the_lock(case: Case) {
    let lock = Arc::new(Mutex::new(0));
    let group = WaitGroup::new();
    let guard = lock.lock().unwrap();
    let (shared, member) = (lock.clone(), group.clone());
    go(move || {
        let _member = member;
        *shared.lock().unwrap() += 1;
    });
    case.linger();
    if case.fixed {
        drop(guard);
    }
    group.wait();
}

fn missed_condition_signal(case: Case) {
    let (ready, changed) = (Mutex::new(false), Condvar::new());
    scope(|s| {
        s.go(|| {
            case.linger();
            *ready.lock().unwrap() = true;
            changed.notify_one();
        });
        if case.fixed {
            drop(changed.wait_while(ready.lock().unwrap(), |ready| !*ready));
        }
    });
    if !case.fixed {
        drop(changed.wait(ready.lock().unwrap()));
    }
}

fn one_signal_for_two_waiters(case: Case) {
    let (waiting, changed) = (Mutex::new(0), Condvar::new());
    scope(|s| {
        for _ in 0..2 {
            s.go(|| {
                let mut waiting = waiting.lock().unwrap();
                *waiting += 1;
                drop(changed.wait(waiting));
            });
        }
        crate::common::wait_until(|| *waiting.lock().unwrap() == 2);
        case.linger();
        if case.fixed {
            changed.notify_all()
        } else {
            changed.notify_one()
        }
    });
}

fn barrier_one_party_short(case: Case) {
    let barrier = Barrier::new(3);
    scope(|s| {
        s.go(|| barrier.wait());
        s.go(|| barrier.wait());
        if case.fixed {
            case.linger();
            barrier.wait();
        }
    });
}

fn scoped_consumer_of_a_channel_closed_after_the_scope(case: Case) {
    let (tx, rx) = unbounded::<u32>();
    let mut tx = Some(tx);
    scope(|s| {
        s.go(|| rx.iter().count());
        case.linger();
        tx.take_if(|_| case.fixed);
    });
}
