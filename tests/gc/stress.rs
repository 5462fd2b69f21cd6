//! Collecting in a loop beside busy channels and locks, where there is nothing to collect.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use greenstack::chan::{Receiver, Sender, bounded};
use greenstack::sync::{Barrier, Condvar, Mutex, RwLock, WaitGroup};
use greenstack::{dump, gc, generator, go, scope, select, yield_now};

use crate::common::{Env, Setting, join_all};

/// Repeats `round` until enough collections have run beside it.
fn beside_collections(round: fn(&Env)) {
    for setting in [Setting::OneWorker, Setting::Mixed] {
        setting.run(move |env| {
            let (done, collections) = (
                Arc::new(AtomicBool::new(false)),
                Arc::new(AtomicUsize::new(0)),
            );
            let (is_done, count) = (done.clone(), collections.clone());
            let collector = go(move || {
                while !is_done.load(SeqCst) {
                    let report = gc::collect();
                    assert!(report.leaks().is_empty(), "{report}");
                    count.fetch_add(1, SeqCst);
                    yield_now();
                }
            });
            while collections.load(SeqCst) < 100 && !collector.is_finished() {
                round(env);
            }
            done.store(true, SeqCst);
            collector.join().unwrap();
        });
    }
}

#[test]
fn requests_with_reply_handles() {
    beside_collections(|env| {
        let (requests, inbox) = bounded::<(u32, Sender<u32>)>(1);
        let server = |inbox: Receiver<(u32, Sender<u32>)>| {
            env.spawn(move || {
                inbox
                    .iter()
                    .for_each(|(n, reply)| reply.send(n + 1).unwrap())
            })
        };
        let mut tasks = vec![server(inbox.clone()), server(inbox)];
        tasks.extend([(); 3].map(|()| requests.clone()).map(|requests| {
            env.spawn(move || {
                for n in 0..100 {
                    let (reply, answer) = bounded(0);
                    requests.send((n, reply)).unwrap();
                    assert_eq!(answer.recv(), Ok(n + 1));
                }
            })
        }));
        drop(requests);
        join_all(tasks);
    });
}

#[test]
fn selects_inside_generators_that_hold_each_others_handles() {
    beside_collections(|env| {
        let [(to_a, a), (to_b, b)] = [0, 0].map(bounded::<()>);
        let side = |tx: Sender<()>, rx: Receiver<()>| {
            env.spawn(move || {
                let steps = generator(move |y| {
                    for _ in 0..200 {
                        y.yield_(select! { send(tx, ()) -> sent => sent.is_ok(), recv(rx) -> got => got.is_ok() });
                    }
                });
                steps.filter(|&moved| moved).count()
            })
        };
        assert_eq!(join_all(vec![side(to_a, b), side(to_b, a)]), [200, 200]);
    });
}

#[test]
fn locks_conditions_and_groups_borrowed_from_a_blocked_stack() {
    beside_collections(|_| {
        let (turn, changed, total, barrier) = (
            Mutex::new(0),
            Condvar::new(),
            RwLock::new(0),
            Barrier::new(3),
        );
        let take_turns = |me, _member: WaitGroup| {
            for _ in 0..30 {
                *changed
                    .wait_while(turn.lock().unwrap(), |turn| *turn % 3 != me)
                    .unwrap() += 1;
                changed.notify_all();
                *total.write().unwrap() += 1;
                barrier.wait();
                assert!(*total.read().unwrap() >= 3);
            }
        };
        scope(|s| {
            let group = WaitGroup::new();
            for me in 0..3 {
                let member = group.clone();
                s.go(move || take_turns(me, member));
            }
            group.wait();
        });
        assert_eq!(*total.read().unwrap(), 90);
    });
}

/// A destructor that traces and dumps would deadlock if it ran under a lock of the runtime's.
#[test]
fn no_user_code_runs_under_a_lock_while_reports_are_taken() {
    struct Nosy(Sender<Nosy>);
    impl Drop for Nosy {
        fn drop(&mut self) {
            assert!(self.0.is_empty() && gc::find_leaks().leaks().is_empty());
            assert!(dump().to_string().contains("goroutine"));
        }
    }
    beside_collections(|_| {
        let (tx, rx) = bounded(1);
        assert!(tx.send(Nosy(tx.clone())).is_ok());
        go(move || drop(rx)).join().unwrap();
    });
}
