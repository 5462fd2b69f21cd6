//! Dropping the messages that a channel's last receiver leaves behind.
//!
//! A message may hold the last receiver of another channel, and so on without limit. Putting the
//! inner messages off until later would let them outlive what they borrow, so the recursion stays,
//! and moves to a fresh stack whenever it has gone deep.

use std::cell::Cell;
use std::thread;

use greenstack_runtime::generator::{Builder, Yielder};

use super::ring::Ring;

const LEVELS_PER_STACK: usize = 16;

/// Adds to the number of disposals under way on this thread. Goroutines that park in a destructor
/// share the count, which only shifts the levels at which the stack is changed.
///
/// Out of line, because a caller that migrates must not cache the thread-local's address.
#[inline(never)]
fn descend(levels: isize) -> usize {
    thread_local!(static DEPTH: Cell<usize> = const { Cell::new(0) });
    DEPTH.set(DEPTH.get().wrapping_add_signed(levels));
    DEPTH.get()
}

struct Ascend;

impl Drop for Ascend {
    fn drop(&mut self) {
        descend(-1);
    }
}

pub(super) fn dispose(unread: Ring) {
    if unread.len() == 0 || !unread.kind().needs_drop() {
        return;
    }
    let _ascend = Ascend;
    if !descend(1).is_multiple_of(LEVELS_PER_STACK) {
        return drop(unread);
    }
    // If no stack can be had, dropping the body drops the messages on this one.
    let body = Builder::new().build(move |_: &Yielder<()>| drop(unread));
    // Resuming the body would hide an unwind from the destructors, and one that then unwound too
    // would abort the process. Dropping it does not, and drops the messages on its stack as well.
    if let Ok(mut body) = body
        && !thread::panicking()
    {
        body.next();
    }
}
