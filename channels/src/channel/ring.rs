//! The buffer of a channel: a queue of messages that grows on demand.
//!
//! Invariants: the number of slots is zero or a power of two; the `len` slots from `head` onwards, wrapping
//! around, hold messages; no other slot holds the remains of one that could own a handle.

use std::alloc::{self, Layout};
use std::{mem, ptr};

use super::message::Kind;

/// The most that the first allocation takes, unless one message is larger.
const FIRST_BYTES: usize = 512;

/// An empty ring that is past both of these is not worth keeping.
const KEPT_BYTES: usize = 256 * 1024;
const KEPT_SLOTS: usize = 1024;

#[repr(C)]
pub(super) struct Ring {
    head: usize,
    len: usize,
    /// The number of slots less one, wrapping around.
    mask: usize,
    memory: *mut u8,
    kind: &'static Kind,
}

impl Ring {
    #[inline]
    pub(super) fn new(kind: &'static Kind) -> Self {
        Self {
            head: 0,
            len: 0,
            mask: usize::MAX,
            memory: ptr::without_provenance_mut(kind.layout.align()),
            kind,
        }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(super) fn slots(&self) -> usize {
        self.mask.wrapping_add(1)
    }

    #[inline(always)]
    pub(super) fn kind(&self) -> &'static Kind {
        self.kind
    }

    /// Whether a burst has left the ring larger than an idle channel should be.
    pub(super) fn is_oversized(&self) -> bool {
        self.slots() > KEPT_SLOTS && self.slots() * self.kind.layout.size() > KEPT_BYTES
    }

    /// Moves everything into a new ring, and leaves this one empty.
    pub(super) fn take(&mut self) -> Self {
        mem::replace(self, Self::new(self.kind))
    }

    #[inline(always)]
    fn slot(&self, position: usize, kind: &Kind) -> *mut u8 {
        let index = position & self.mask;
        self.memory.wrapping_add(index * kind.layout.size())
    }

    /// Moves a message in at the back. `kind` is a parameter so that it can be a constant.
    ///
    /// # Safety
    ///
    /// A slot must be free, `kind` must be the ring's, and `from` must hold a message.
    #[inline(always)]
    pub(super) unsafe fn push(&mut self, from: *mut u8, kind: &Kind) {
        let to = self.slot(self.head.wrapping_add(self.len), kind);
        self.len += 1;
        // SAFETY: passed on to the caller.
        unsafe { kind.relocate(from, to) }
    }

    /// Moves a message in at the front.
    ///
    /// # Safety
    ///
    /// A slot must be free, and `from` must hold a message.
    pub(super) unsafe fn push_front(&mut self, from: *mut u8) {
        self.head = self.head.wrapping_sub(1);
        self.len += 1;
        // SAFETY: passed on to the caller.
        unsafe { self.kind.relocate(from, self.slot(self.head, self.kind)) }
    }

    /// Moves the oldest message out.
    ///
    /// # Safety
    ///
    /// The ring must not be empty, `kind` must be the ring's, and `to` must have room.
    #[inline(always)]
    pub(super) unsafe fn pop(&mut self, to: *mut u8, kind: &Kind) {
        let from = self.slot(self.head, kind);
        self.head = self.head.wrapping_add(1);
        self.len -= 1;
        // SAFETY: passed on to the caller.
        unsafe { kind.relocate(from, to) }
    }

    /// Makes sure that a slot is free. `capacity` is the most that the channel expects to hold.
    #[inline]
    pub(super) fn make_room(&mut self, capacity: usize) {
        if self.len == self.slots() {
            self.grow(capacity);
        }
    }

    #[cold]
    fn grow(&mut self, capacity: usize) {
        let size = self.kind.layout.size();
        let first = (FIRST_BYTES >> size.next_power_of_two().ilog2()).min(capacity);
        let mut grown = Self::new(self.kind);
        grown.mask = first.max(self.slots() + 1).next_power_of_two() - 1;
        if size > 0 {
            let layout = grown.layout();
            // SAFETY: neither the size of a message nor the number of slots is zero.
            grown.memory = unsafe { alloc::alloc(layout) };
            if grown.memory.is_null() {
                alloc::handle_alloc_error(layout);
            }
        }
        for (first, count) in self.runs() {
            let to = grown.memory.wrapping_add(grown.len * size);
            // SAFETY: the new memory is separate, and has room for every message.
            unsafe {
                ptr::copy_nonoverlapping(first, to, count * size);
                self.kind.wipe(first, count);
            }
            grown.len += count;
        }
        self.len = 0;
        *self = grown;
    }

    fn layout(&self) -> Layout {
        let message = self.kind.layout;
        let bytes = message.size().saturating_mul(self.slots());
        Layout::from_size_align(bytes, message.align())
            .expect("a ring is at most twice the size of one that fitted in memory")
    }

    /// The messages, oldest first, as two runs of adjacent slots.
    fn runs(&self) -> [(*mut u8, usize); 2] {
        let start = self.head & self.mask;
        let before_wrap = self.len.min(self.slots() - start);
        [
            (self.slot(start, self.kind), before_wrap),
            (self.memory, self.len - before_wrap),
        ]
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        /// Each step is a destructor, so that a message that panics skips none of the later ones.
        struct Run(&'static Kind, (*mut u8, usize));
        struct Memory<'a>(&'a Ring);

        impl Drop for Run {
            fn drop(&mut self) {
                let Self(kind, (first, count)) = *self;
                // SAFETY: the ring owns these messages, and each is in only one run.
                unsafe { kind.drop_messages(first, count) }
            }
        }

        impl Drop for Memory<'_> {
            fn drop(&mut self) {
                for (first, count) in self.0.runs() {
                    // SAFETY: the messages have been dropped.
                    unsafe { self.0.kind.wipe(first, count) }
                }
                let layout = self.0.layout();
                if layout.size() > 0 {
                    // SAFETY: `grow` allocated the memory with this layout.
                    unsafe { alloc::dealloc(self.0.memory, layout) }
                }
            }
        }

        if self.slots() > 0 {
            let _memory = Memory(self);
            let _runs = self.runs().map(|run| Run(self.kind, run));
        }
    }
}
