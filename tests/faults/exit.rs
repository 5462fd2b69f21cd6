//! Ending the process from a stack of the crate's.

use std::cell::RefCell;
use std::process;

use greenstack::{Generator, generator};

use crate::child::in_child;

#[test]
fn a_generator_in_a_thread_local_may_exit_the_process() {
    thread_local!(static KEPT: RefCell<Generator<'static, u8>> = {
        RefCell::new(generator(|_| process::exit(3)))
    });
    in_child(|| assert_eq!(KEPT.with_borrow_mut(Iterator::next), None)).exited_with(3);
}
