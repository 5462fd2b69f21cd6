//! A generator that is dropped before its end.

use std::cell::RefCell;
use std::panic;
use std::thread;

use greenstack::sync::Mutex;
use greenstack::{Abandoned, Generator, Yielder, generator};

use crate::common::{Drops, Env, in_every_setting, on_drop, panic_message, with_deadline};
use crate::{Log, fail, while_unwinding};

in_every_setting!(
    a_half_run_body_is_unwound_once,
    an_unstarted_body_never_runs,
    try_yield_reports_it_and_the_body_returns,
    a_body_that_catches_it_is_unwound_at_each_yield,
    every_item_is_dropped_once,
    an_unwinding_consumer_can_drop,
    a_destructor_can_yield_during_it,
    a_body_suspended_in_its_own_panic_can_be_dropped,
    a_panic_during_it_comes_out_of_drop,
    a_panic_during_it_gives_way_to_the_consumers,
    it_poisons_no_lock_but_a_panic_does,
);

/// Makes a generator and takes its first item.
fn started<T: 'static>(body: impl FnOnce(&Yielder<T>) + 'static) -> Generator<'static, T> {
    let mut items = generator(body);
    assert!(items.next().is_some());
    items
}

fn endless(log: &Log) -> Generator<'static, u32> {
    let (log, capture) = (log.clone(), log.on_drop("capture"));
    started(move |y| {
        let _capture = capture;
        let _local = log.on_drop("local");
        y.yield_from(0..);
    })
}

fn a_half_run_body_is_unwound_once(_: &Env) {
    let log = Log::default();
    let items = endless(&log);
    assert!(log.take().is_empty());
    drop(items);
    assert_eq!(log.take(), ["local", "capture"]);
    assert!(!thread::panicking());
}

fn an_unstarted_body_never_runs(_: &Env) {
    let log = Log::default();
    let (inside, capture) = (log.clone(), log.on_drop("capture"));
    drop(generator(move |y| {
        inside.push("ran");
        y.yield_(capture);
    }));
    assert_eq!(log.take(), ["capture"]);
}

fn try_yield_reports_it_and_the_body_returns(_: &Env) {
    let log = Log::default();
    let inside = log.clone();
    drop(started(move |y| {
        assert_eq!([y.try_yield(1), y.try_yield(2)], [Err(Abandoned); 2]);
        inside.push("returned");
    }));
    assert_eq!(log.take(), ["returned"]);
}

fn a_body_that_catches_it_is_unwound_at_each_yield(_: &Env) {
    let log = Log::default();
    let inside = log.clone();
    drop(started(move |y| {
        for n in 0..3 {
            panic::catch_unwind(|| y.yield_(n)).unwrap_err();
            inside.push("caught");
        }
        y.yield_(3);
        inside.push("went on");
    }));
    assert_eq!(log.take(), ["caught"; 3]);
}

fn every_item_is_dropped_once(_: &Env) {
    fn check<const PADDING: usize>() {
        let drops = Drops::default();
        let inside = drops.clone();
        drop(started(move |y| {
            let item = || (inside.token(), [0u8; PADDING]);
            let _in_the_unwind = on_drop(|| y.yield_(item()));
            y.try_yield(item()).unwrap_err();
            y.try_yield(item()).unwrap_err();
            y.yield_(item());
        }));
        assert_eq!(drops.count(), 4);
    }
    check::<0>();
    check::<100>();
}

fn an_unwinding_consumer_can_drop(_: &Env) {
    let log = Log::default();
    let items = endless(&log);
    while_unwinding(|| drop(items));
    assert_eq!(log.take(), ["local", "capture"]);

    while_unwinding(|| while_unwinding(|| drop(endless(&log))));
    assert_eq!(log.take(), ["local", "capture"]);
}

fn a_destructor_can_yield_during_it(_: &Env) {
    let log = Log::default();
    let chatty = || {
        let log = log.clone();
        started(move |y| {
            let _last_words = on_drop(|| {
                y.yield_(2);
                log.push("returned");
            });
            y.yield_(1);
            log.push("went on");
        })
    };
    drop(chatty());
    while_unwinding(|| drop(chatty()));
    assert_eq!(log.take(), ["returned"; 2]);
}

fn a_body_suspended_in_its_own_panic_can_be_dropped(_: &Env) {
    let failing = || {
        started(|y| {
            let _last_words = on_drop(|| y.yield_from(0..3));
            fail("in the body");
        })
    };
    assert_eq!(panic_message(|| drop(failing())), "in the body");
    let items = failing();
    while_unwinding(|| drop(items));
    while_unwinding(|| drop(failing()));
}

fn fails_when_dropped() -> Generator<'static, ()> {
    started(|y| {
        y.try_yield(()).unwrap_err();
        fail("in the cleanup");
    })
}

fn a_panic_during_it_comes_out_of_drop(_: &Env) {
    let items = fails_when_dropped();
    assert_eq!(panic_message(|| drop(items)), "in the cleanup");

    let capture = on_drop(|| fail("in a capture"));
    let unstarted = generator(move |y| y.yield_(capture));
    assert_eq!(panic_message(|| drop(unstarted)), "in a capture");
}

fn a_panic_during_it_gives_way_to_the_consumers(_: &Env) {
    let items = fails_when_dropped();
    while_unwinding(|| drop(items));
}

fn it_poisons_no_lock_but_a_panic_does(_: &Env) {
    let lock = Mutex::new(0);
    let holder = |y: &Yielder<()>| {
        let _held = lock.lock().unwrap();
        y.yield_(());
        fail("with the lock held");
    };
    generator::scoped(holder, |items| items.next());
    let nested = |y: &Yielder<()>| generator::scoped(holder, |items| y.yield_from(items));
    generator::scoped(nested, |items| items.next());
    assert!(lock.try_lock().is_ok());

    panic_message(|| generator::scoped(holder, |items| items.count()));
    assert!(lock.is_poisoned());
}

#[test]
fn a_thread_locals_destructor_can_drop_and_make_generators() {
    thread_local!(static KEPT: RefCell<Vec<Generator<'static, u8>>> = RefCell::default());
    let drops = Drops::default();
    let token = drops.token();
    let keeper = move || {
        // Touched first, so that it is destroyed after the crate's own thread-locals.
        KEPT.take();
        KEPT.set(vec![started(|y| {
            let _cleanup = on_drop(|| drop(started(|y| y.yield_(token))));
            y.yield_(0);
        })]);
    };
    with_deadline(keeper);
    assert_eq!(drops.count(), 1);
}
