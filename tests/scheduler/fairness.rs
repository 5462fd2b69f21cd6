//! Nothing starves, whatever keeps a worker busy.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use greenstack::chan::{Sender, bounded, unbounded};
use greenstack::{go, scope, sleep, yield_now};

use crate::common::{ms, with_deadline};
use crate::runtime;

/// Runs `busy` on a single worker until each kind of other work has had its turn.
fn assert_others_run(busy: fn(&Arc<AtomicBool>)) {
    with_deadline(move || {
        let runtime = runtime(1);
        let stop = Arc::new(AtomicBool::new(false));
        let (ran, turns) = unbounded();
        let (wake, woken) = bounded(0);
        let report = |what| {
            let ran: Sender<&str> = ran.clone();
            move || ran.send(what).unwrap()
        };
        let [timer, remote, yielder, older, newest, injected] =
            ["timer", "remote", "yielder", "older", "newest", "injected"].map(report);
        let stopped = Arc::clone(&stop);
        let main = runtime.go(move || {
            go(move || (sleep(ms(5)), timer()));
            go(move || (woken.recv().unwrap(), remote()));
            go(move || ((0..10).for_each(|_| yield_now()), yielder()));
            yield_now();
            go(older);
            go(newest);
            busy(&stopped);
        });
        thread::sleep(ms(5));
        runtime.go(injected);
        wake.send(()).unwrap();
        assert_eq!(turns.iter().take(6).count(), 6);
        stop.store(true, SeqCst);
        main.join().unwrap();
    });
}

#[test]
fn beside_two_goroutines_that_wake_each_other_forever() {
    assert_others_run(|stop| {
        let (tx, rx) = bounded(0);
        go(move || rx.iter().count());
        while !stop.load(SeqCst) {
            tx.send(()).unwrap();
        }
    });
}

#[test]
fn beside_a_loop_on_a_channel_that_is_always_ready() {
    assert_others_run(|stop| {
        let (tx, rx) = bounded(1);
        while !stop.load(SeqCst) {
            tx.send(()).unwrap();
            rx.recv().unwrap();
        }
    });
}

#[test]
fn beside_a_polling_loop() {
    assert_others_run(|stop| {
        let (_tx, rx) = bounded::<()>(1);
        while !stop.load(SeqCst) {
            rx.try_recv().unwrap_err();
        }
    });
}

#[test]
fn beside_a_yielding_loop() {
    assert_others_run(|stop| {
        while !stop.load(SeqCst) {
            yield_now();
        }
    });
}

#[test]
fn beside_a_loop_of_spawns_and_joins() {
    assert_others_run(|stop| {
        while !stop.load(SeqCst) {
            go(|| ()).join().unwrap();
        }
    });
}

#[test]
fn beside_a_loop_of_scopes() {
    assert_others_run(|stop| {
        while !stop.load(SeqCst) {
            scope(|s| drop([s.go(|| ()), s.go(|| ())]));
        }
    });
}

#[test]
fn beside_goroutines_that_each_spawn_more() {
    fn chain(stop: Arc<AtomicBool>) {
        if !stop.load(SeqCst) {
            go(move || chain(stop));
            go(|| ());
        }
    }
    assert_others_run(|stop| chain(Arc::clone(stop)));
}

#[test]
fn beside_operations_that_turn_slow() {
    assert_others_run(|stop| {
        let (tx, rx) = bounded(1);
        for round in (0..).take_while(|_| !stop.load(SeqCst)) {
            tx.send(()).unwrap();
            rx.recv().unwrap();
            if round > 10_000 {
                thread::sleep(ms(1));
            }
        }
    });
}

#[test]
fn yielding_goroutines_take_turns() {
    let turns = crate::on(1, || {
        let turns = std::sync::Mutex::new(Vec::new());
        scope(|s| {
            for name in ['a', 'b'] {
                let turns = &turns;
                s.go(move || {
                    for _ in 0..100 {
                        turns.lock().unwrap().push(name);
                        yield_now();
                    }
                });
            }
        });
        turns.into_inner().unwrap()
    });
    let changes = turns.windows(2).filter(|pair| pair[0] != pair[1]).count();
    assert!(changes >= 190, "{turns:?}");
}
