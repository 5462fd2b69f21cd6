//! An unwind that starts on one thread and is caught on another.

use std::panic;

use crate::arch;
use crate::stack::Stack;

/// Room for the unwinder, and for a signal handler on top of it.
pub(super) const STACK_SIZE: usize = 64 << 10;

/// A stack that is suspended in a destructor, halfway through an unwind. Its frames are all in this
/// file or the unwinder, and refer to no thread.
pub(super) struct Token {
    stack: Stack,
    sp: usize,
}

impl Token {
    /// Adds one to the calling thread's count of unwinds.
    pub(super) fn begin(stack: Stack) -> Self {
        let link = &stack.header().link;
        // SAFETY: the stack is unused, and `run` switches back to the consumer's pointer.
        unsafe {
            let start = arch::prepare(stack.top(), run, &raw const *link as usize);
            arch::switch(link.consumer.as_ptr(), start, 0);
            let sp = *link.producer.as_ptr();
            Self { stack, sp }
        }
    }

    /// Takes one from the calling thread's count of unwinds, which must not be zero.
    pub(super) fn finish(self) -> Stack {
        // SAFETY: `sp` was saved in `Pause::drop`, and `self` is consumed.
        unsafe { arch::switch(self.stack.header().link.consumer.as_ptr(), self.sp, 0) };
        self.stack
    }
}

struct Pause(*const crate::stack::Link);

impl Drop for Pause {
    fn drop(&mut self) {
        // SAFETY: the link outlives the frames on its stack, and `begin` or `finish` is waiting.
        unsafe { arch::switch((*self.0).producer.as_ptr(), *(*self.0).consumer.as_ptr(), 0) };
    }
}

unsafe extern "C" fn run(link: usize) -> ! {
    // Apart from the catch, so that each finds the thread-local count afresh.
    #[inline(never)]
    fn unwind(_halfway: Pause) {
        panic::resume_unwind(Box::new(()));
    }
    drop(panic::catch_unwind(|| unwind(Pause(link as _))));
    drop(Pause(link as _));
    unreachable!("a finished token is not resumed")
}
