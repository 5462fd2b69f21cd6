//! What `select!` accepts, and what its arms may do. Most of the testing is that this compiles.

#![forbid(unsafe_code)]

use std::cell::RefCell;
use std::sync::Arc;

use greenstack::chan::{self, Receiver, after, bounded, never, unbounded};
use greenstack::{select, select_biased};

use crate::common::{Env, LONG, in_every_setting, ms};
use crate::full;

in_every_setting!(
    commas_are_optional_after_blocks,
    results_are_patterns,
    handles_are_any_expression_that_derefs,
    handles_are_evaluated_once_and_in_order,
    bodies_break_continue_and_return,
    values_break_continue_and_return,
    bodies_move_and_reassign_handles,
    selects_nest,
    the_callers_names_are_left_alone,
    other_macros_can_forward_fragments,
    fifty_arms_fit,
);

fn commas_are_optional_after_blocks(_: &Env) {
    let (tx, rx) = unbounded();
    let mut taken = Vec::new();
    select! {
        recv(rx) -> _ => { taken.push(0) }
        send(tx, 1) -> _ => { taken.push(1) }
        default => { taken.push(2) }
    }
    select! {
        default() => { taken.push(3) }
        recv(rx,) -> _ => { taken.push(4) },
    }
    chan::select! {
        recv(rx) -> _ => taken.push(5),
        default(ms(1),) => { taken.push(6) },
    }
    chan::select_biased!(send(tx, 1,) -> _ => taken.push(7));
    taken.push(select!(default => { 7_i32 }.pow(2), recv(never::<()>()) -> _ => 0));
    assert_eq!(taken, [1, 4, 6, 7, 49]);
}

fn results_are_patterns(_: &Env) {
    let (_tx, rx) = full(4);
    select!(recv(rx) -> mut n => assert_eq!(n.as_mut(), Ok(&mut 0)));
    select!(recv(rx) -> ref n => assert_eq!(n, &Ok(1)));
    select!(recv(rx) -> (Ok(_) | Err(_)) => assert_eq!(rx.len(), 1));
    select!(recv(rx) -> rx => assert_eq!(rx, Ok(3)));
}

fn handles_are_any_expression_that_derefs(_: &Env) {
    let (tx, rx) = full(20);
    let (boxed, shared) = (Box::new(rx.clone()), Arc::new(tx));
    let cell = RefCell::new(rx.clone());
    let absent: Option<&Receiver<usize>> = std::hint::black_box(None);
    let received = select_biased! {
        send(shared, 0) -> _ => None,
        recv(absent.unwrap_or(&never())) -> _ => None,
        recv(after(LONG)) -> _ => None,
        recv(cell.borrow()) -> n => n.ok(),
        recv(boxed) -> _ => None,
        recv(&&rx) -> _ => None,
    };
    assert_eq!(received, Some(0));
}

fn handles_are_evaluated_once_and_in_order(_: &Env) {
    let (tx, rx) = unbounded();
    let log = RefCell::new(String::new());
    let note = |step| log.borrow_mut().push(step);
    select! {
        default((note('c'), LONG).1) => note('x'),
        recv((note('a'), &rx).1) -> _ => note('x'),
        send((note('b'), &tx).1, note('d')) -> _ => note('e'),
    }
    assert_eq!(*log.borrow(), "abcde");
}

fn bodies_break_continue_and_return(_: &Env) {
    fn first_odd_above(floor: usize, rx: &Receiver<usize>) -> Option<usize> {
        loop {
            let n = select! {
                recv(rx) -> n => match n.ok()? {
                    n if n % 2 == 0 => continue,
                    n => n,
                },
                default => break None,
            };
            select!(default => if n > floor { return Some(n) });
        }
    }
    let (_tx, rx) = full(6);
    assert_eq!(first_odd_above(2, &rx), Some(3));
    assert_eq!(first_odd_above(9, &rx), None);
}

fn values_break_continue_and_return(_: &Env) {
    let (tx, rx) = bounded(1);
    let offer = |values: &[Option<u8>]| {
        for &value in values {
            select! {
                send(tx, match value {
                    Some(0) => continue,
                    Some(1) => break,
                    other => other?,
                }) -> sent => sent.unwrap(),
                default => panic!("an abandoned send kept its slot"),
            }
        }
        rx.try_recv().ok()
    };
    assert_eq!(offer(&[Some(0), Some(1), Some(2)]), None);
    assert_eq!(offer(&[None]), None);
    assert_eq!(offer(&[Some(0), Some(2)]), Some(2));
}

fn bodies_move_and_reassign_handles(_: &Env) {
    let (tx, rx) = full(2);
    let (mut tx, mut rx) = (tx, Some(rx));
    let mut spare = never();
    select_biased! {
        recv(rx.as_ref().unwrap_or(&never())) -> _ => spare = rx.take().unwrap(),
        recv(spare) -> _ => spare = never(),
        send(tx, 0) -> _ => tx = unbounded().0,
        default => rx = None,
    }
    assert!(rx.is_none() && spare.len() == 1);

    let idle = never::<u8>();
    select_biased! {
        recv(idle) -> _ => drop((idle, tx)),
        send(tx, idle.into_iter().size_hint().0) -> _ => drop(tx),
        default => drop((tx, idle)),
    }
    assert!(spare.iter().eq([1, 0]));
}

fn selects_nest(_: &Env) {
    let (tx, rx) = full(3);
    let sum = select! {
        recv(rx) -> a => select! {
            send(tx, select!(recv(rx) -> b => b.unwrap() + 10)) -> _ => a.unwrap() + 100,
        },
    };
    assert_eq!(sum, 100);
    assert!(rx.try_iter().eq([2, 11]));
}

#[allow(dead_code, unused_macros)]
fn the_callers_names_are_left_alone(_: &Env) {
    struct Some;
    struct None;
    struct Timeout;
    mod core {}
    mod std {}
    macro_rules! unreachable {
        (not the real one) => {};
    }
    let (__arm, __choice, __result, __timeout) = (1, 2, 3, 4);
    let (tx, _rx) = unbounded();
    let sum = select!(send(tx, __arm) -> _ => __arm + __choice + __result + __timeout);
    assert_eq!(sum, 10);
}

fn other_macros_can_forward_fragments(_: &Env) {
    macro_rules! either {
        ($rx:expr, $result:pat, $body:block, $otherwise:expr) => {
            select!(recv($rx) -> $result => $body, default => $otherwise)
        };
    }
    let (_tx, rx) = full(1);
    assert_eq!(either!(rx, n, { n.ok() }, None), Some(0));
}

fn fifty_arms_fit(_: &Env) {
    macro_rules! select_among {
        ($rxs:ident: $($index:literal)*) => {
            select!($(recv($rxs[$index]) -> _ => $index,)*)
        };
    }
    for ready in [0, 31, 32, 49] {
        let mut rxs = vec![never::<u8>(); 50];
        rxs[ready] = unbounded().1;
        let chosen = select_among!(rxs:
            0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29
            30 31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47 48 49
        );
        assert_eq!(chosen, ready);
    }
}
