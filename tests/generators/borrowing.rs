//! Bodies that borrow.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::{mem, thread};

use greenstack::{Yielder, generator};

use crate::common::{Env, in_every_setting, on_drop, panic_message};
use crate::{Log, fail};

in_every_setting!(
    a_scoped_body_lends_out_mutable_items,
    a_scoped_body_ends_when_its_consumer_panics,
    a_scoped_body_ends_though_it_is_swapped_out_and_forgotten,
    a_scoped_body_swapped_out_and_dropped_ends_once,
    a_borrowing_generator_can_be_returned,
);

fn a_scoped_body_lends_out_mutable_items(_: &Env) {
    let mut numbers = [1, 2, 3];
    let items = numbers.iter_mut();
    generator::scoped(
        |y| y.yield_from(items),
        |items| items.take(2).for_each(|n| *n *= 10),
    );
    assert_eq!(numbers, [10, 20, 3]);
}

fn logs_its_end(log: &Log) -> impl FnOnce(&Yielder<u8>) {
    |y| {
        let _end = log.on_drop("ended");
        y.yield_from(0..);
    }
}

fn a_scoped_body_ends_when_its_consumer_panics(_: &Env) {
    let log = Log::default();
    let scope = || {
        generator::scoped(logs_its_end(&log), |items| {
            items.next().map(|_| fail("consumer"))
        })
    };
    assert_eq!(panic_message(scope), "consumer");
    assert_eq!(log.take(), ["ended"]);
}

fn a_scoped_body_ends_though_it_is_swapped_out_and_forgotten(_: &Env) {
    let (released, finished) = (AtomicBool::new(false), AtomicBool::new(false));
    let lends_to_a_thread = |y: &Yielder<()>| {
        thread::scope(|s| {
            let _release = on_drop(|| released.store(true, SeqCst));
            s.spawn(|| {
                while !released.load(SeqCst) {
                    thread::yield_now();
                }
                finished.store(true, SeqCst);
            });
            y.yield_(());
        });
    };
    generator::scoped(lends_to_a_thread, |items| {
        items.next();
        mem::forget(mem::replace(items, generator(|_| ())));
    });
    assert!(finished.load(SeqCst));
}

fn a_scoped_body_swapped_out_and_dropped_ends_once(_: &Env) {
    let log = Log::default();
    generator::scoped(logs_its_end(&log), |items| {
        items.next();
        *items = generator(|y| y.yield_(7));
        assert_eq!(log.take(), ["ended"]);
        // This one would take over the first one's stack, had that been freed too early.
        *items = generator(|y| y.yield_from(8..));
        assert_eq!(items.next(), Some(8));
    });
    assert!(log.take().is_empty());
}

fn a_borrowing_generator_can_be_returned(_: &Env) {
    fn words(text: &str) -> impl Iterator<Item = &str> {
        // SAFETY: the body lends `text` to nothing.
        unsafe { generator::borrowing(|y| y.yield_from(text.split(' '))) }
    }
    assert!(words(&String::from("a b c")).take(2).eq(["a", "b"]));
}
