//! A panic's backtrace fits on a default stack, and ends at that stack's base.

use std::hint::black_box;

use greenstack::generator;

use crate::child::in_child_with;
use crate::common::panic_message;

#[inline(never)]
fn culprit() -> u8 {
    assert!(black_box(false), "on purpose");
    0
}

fn assert_traced(style: &str, case: impl FnOnce()) {
    let ending = in_child_with(&[("RUST_BACKTRACE", style)], case);
    let ending = ending.said("stack backtrace:").said("culprit");
    let ending = ending.never_said("test::run_test");
    match style {
        "full" => ending.said("base_frame").succeeded(),
        _ => ending.succeeded(),
    }
}

fn in_a_generator() {
    let message = panic_message(|| generator(|y| y.yield_(culprit())).next());
    assert_eq!(message, "on purpose");
}

fn in_a_goroutine() {
    assert!(greenstack::go(culprit).join().unwrap_err().is_panic());
}

#[test]
fn short_in_a_generator() {
    assert_traced("1", in_a_generator);
}

#[test]
fn short_in_a_goroutine() {
    assert_traced("1", in_a_goroutine);
}

#[test]
fn full_in_a_generator() {
    assert_traced("full", in_a_generator);
}

#[test]
fn full_in_a_goroutine() {
    assert_traced("full", in_a_goroutine);
}

#[test]
fn abandonment_prints_nothing() {
    let case = || assert_eq!(generator(|y| y.yield_from(0..)).next(), Some(0));
    let ending = in_child_with(&[("RUST_BACKTRACE", "1")], case);
    ending.never_said("panicked").succeeded();
}
