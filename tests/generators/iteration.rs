//! A generator that is read to its end, or that panics.

use std::cell::Cell;
use std::fmt::Debug;
use std::hint::black_box;
use std::iter::FusedIterator;
use std::rc::Rc;
use std::thread;

use greenstack::generator::Builder;
use greenstack::{Generator, Yielder, generator};

use crate::common::{Env, implements, in_every_setting, on_drop, panic_message};
use crate::{Log, fail, while_unwinding};

in_every_setting!(
    the_body_runs_only_inside_next,
    a_recursive_body_yields_in_order,
    items_of_every_size_arrive_intact,
    captures_of_every_size_arrive_intact,
    a_panic_comes_out_of_next,
    both_sides_keep_their_registers,
    thousands_take_turns,
    the_stack_has_the_size_asked_for,
    fold_runs_its_closure_as_the_consumer,
    an_unwinding_consumer_can_read,
    a_destructor_can_yield_during_a_panic,
);

fn the_body_runs_only_inside_next(_: &Env) {
    let log = Log::default();
    let inside = log.clone();
    let mut items = generator(move |y| {
        inside.push("start");
        y.yield_(Rc::new(1));
        inside.push("end");
    });
    assert!(log.take().is_empty());
    assert_eq!(items.size_hint(), (0, None));
    assert_eq!((items.next(), log.take()), (Some(1.into()), vec!["start"]));
    assert_eq!((items.next(), log.take()), (None, vec!["end"]));
    assert_eq!((items.next(), items.size_hint()), (None, (0, Some(0))));
}

fn a_recursive_body_yields_in_order(_: &Env) {
    fn bisect(low: u32, high: u32, y: &Yielder<u32>) {
        if low < high {
            let middle = low.midpoint(high);
            bisect(low, middle, y);
            y.yield_(middle);
            bisect(middle + 1, high, y);
        }
    }
    assert!(generator(|y| bisect(0, 5000, y)).eq(0..5000));
}

#[derive(Clone, Debug, PartialEq)]
#[repr(align(4096))]
struct PageAligned(u8);

fn items_of_every_size_arrive_intact(_: &Env) {
    fn pass<T: Clone + Debug + PartialEq + 'static>(item: T) {
        let copy = item.clone();
        let items = generator(move |y| {
            y.yield_(copy.clone());
            y.try_yield(copy).unwrap();
        });
        assert_eq!(Vec::from_iter(items), [item.clone(), item]);
    }
    pass(());
    pass((1u8, 2u32));
    pass(-0.5f64);
    pass(u128::MAX - 1);
    pass(String::from("three words"));
    pass::<[u8; 25]>(std::array::from_fn(|i| i as u8));
    pass((vec![1], Box::new(2)));
    pass(PageAligned(7));
}

fn captures_of_every_size_arrive_intact(_: &Env) {
    let (aligned, large) = (PageAligned(7), [3u8; 12 << 10]);
    let body = move |y: &Yielder<usize>| {
        let aligned = aligned;
        y.yield_(black_box(&raw const aligned).addr() % 4096 + usize::from(aligned.0));
        y.yield_from(large.last().map(|&byte| byte.into()));
    };
    assert!(Builder::new().stack_size(0).build(body).unwrap().eq([7, 3]));
}

fn a_panic_comes_out_of_next(_: &Env) {
    let log = Log::default();
    let guard = log.on_drop("dropped");
    let mut items = generator(move |y| {
        let _guard = guard;
        y.yield_(1);
        fail("in the body");
    });
    assert_eq!(items.next(), Some(1));
    assert_eq!(panic_message(|| items.next()), "in the body");
    assert_eq!(log.take(), ["dropped"]);
    assert_eq!(items.next(), None);
}

fn both_sides_keep_their_registers(_: &Env) {
    /// Keeps more values live across `pause` than there are registers.
    #[inline(always)]
    fn churn(seed: u64, mut pause: impl FnMut()) -> ([u64; 14], [f64; 10]) {
        let (mut ints, mut floats) = black_box(([seed; 14], [seed as f64; 10]));
        for round in 0..black_box(50) {
            (1..14).for_each(|i| ints[i] = ints[i].rotate_left(7) ^ ints[i - 1] ^ round);
            (1..10).for_each(|i| floats[i] += floats[i - 1].sqrt());
            pause();
        }
        (ints, floats)
    }
    let mut body = generator(|y| y.yield_(Some(churn(1, || y.yield_(None)))));
    let consumer = churn(2, || assert_eq!(body.next(), Some(None)));
    assert_eq!(consumer, churn(2, || ()));
    assert_eq!(body.next(), Some(Some(churn(1, || ()))));
}

fn thousands_take_turns(_: &Env) {
    let mut all = Vec::from_iter((0..2000).map(|n| generator(move |y| y.yield_from(n..))));
    for round in 0..3 {
        let items = all.iter_mut().map(|items| items.next().unwrap());
        assert!(items.eq(round..round + 2000));
    }
}

/// Needs a megabyte of stack.
#[inline(never)]
fn big_frame() -> u8 {
    black_box(&mut [1; 1 << 20])[1 << 19]
}

fn the_stack_has_the_size_asked_for(_: &Env) {
    let roomy = Builder::new().stack_size(4 << 20);
    assert!(roomy.build(|y| y.yield_(big_frame())).unwrap().eq([1]));

    let impossible = Builder::new().stack_size(usize::MAX);
    let error = impossible.build(|y| y.yield_(())).unwrap_err();
    assert!(error.to_string().contains("cannot allocate a stack"));
}

fn fold_runs_its_closure_as_the_consumer(_: &Env) {
    let sums = Builder::new().stack_size(4 << 20).build(|outer| {
        let inner = generator(|y| y.yield_from(1..3));
        outer.yield_(inner.fold(0, |sum, n| sum + n * big_frame()));
    });
    assert!(sums.unwrap().eq([3]));

    let catching = generator(|y| drop(std::panic::catch_unwind(|| y.yield_(1))));
    let message = panic_message(|| catching.for_each(|n| assert!(n != 1, "in the closure")));
    assert_eq!(message, "in the closure");
}

fn an_unwinding_consumer_can_read(_: &Env) {
    let (mut items, mut seen) = (generator(|y| y.yield_from(0..)), Vec::new());
    seen.extend(items.next());
    while_unwinding(|| seen.extend(items.by_ref().take(2)));
    seen.extend(items.next());
    assert_eq!(seen, [0, 1, 2, 3]);
}

fn a_destructor_can_yield_during_a_panic(_: &Env) {
    let mut items = generator(|y| {
        let _last_words = on_drop(|| y.yield_from([thread::panicking(); 2]));
        fail("in the body");
    });
    assert_eq!((items.next(), thread::panicking()), (Some(true), false));
    assert_eq!((items.next(), thread::panicking()), (Some(true), false));
    assert_eq!(panic_message(|| items.next()), "in the body");
    assert!(!thread::panicking());
}

#[test]
fn the_types_have_the_traits_promised() {
    assert!(implements!(Generator<'static, Cell<u8>>: FusedIterator + Debug + Unpin));
    assert!(!implements!(Generator<'static, u8>: Send));
    assert!(!implements!(&'static Yielder<u8>: Send));
    assert!(implements!(greenstack::Abandoned: std::error::Error + Copy + Send + Sync));
}
