//! A queue of waiters, linked in a circle through the waiters themselves.
//!
//! Invariant: every queued waiter is valid, and is on no other queue.

use std::iter;
use std::ptr;

use super::waiter::Waiter;

pub(super) struct Queue {
    first: *const Waiter,
}

impl Queue {
    pub(super) const EMPTY: Self = Self { first: ptr::null() };

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.first.is_null()
    }

    /// The oldest waiter.
    ///
    /// # Safety
    ///
    /// The result must not be used once the lock is released or the waiter is finished.
    #[inline(always)]
    pub(super) unsafe fn first<'w>(&self) -> Option<&'w Waiter> {
        // SAFETY: queued waiters are valid, and the caller bounds the lifetime.
        unsafe { self.first.as_ref() }
    }

    /// Removes the oldest waiter.
    ///
    /// # Safety
    ///
    /// As for [`Queue::first`].
    #[inline(always)]
    pub(super) unsafe fn pop<'w>(&mut self) -> Option<&'w Waiter> {
        // SAFETY: the caller bounds the lifetime, and the first waiter is on this queue.
        unsafe {
            let waiter = self.first()?;
            self.remove(waiter);
            Some(waiter)
        }
    }

    /// # Safety
    ///
    /// The waiter must be on no queue, and must stay valid until it is removed.
    #[inline(always)]
    pub(super) unsafe fn push(&mut self, waiter: &Waiter) {
        // SAFETY: queued waiters are valid, and nothing is finished meanwhile.
        match unsafe { self.first() } {
            None => {
                waiter.next.set(waiter);
                waiter.previous.set(waiter);
                self.first = waiter;
            }
            Some(first) => {
                let last = first.previous.replace(waiter);
                waiter.next.set(first);
                waiter.previous.set(last);
                // SAFETY: the last waiter is queued too.
                unsafe { (*last).next.set(waiter) }
            }
        }
    }

    /// # Safety
    ///
    /// As for [`Queue::push`].
    pub(super) unsafe fn push_front(&mut self, waiter: &Waiter) {
        // SAFETY: passed on to the caller.
        unsafe { self.push(waiter) };
        self.first = waiter;
    }

    /// # Safety
    ///
    /// The waiter must be on this queue.
    #[inline(always)]
    pub(super) unsafe fn remove(&mut self, waiter: &Waiter) {
        let next = waiter.next.get();
        if ptr::eq(next, waiter) {
            self.first = ptr::null();
            return;
        }
        let previous = waiter.previous.get();
        // SAFETY: the neighbours of a queued waiter are queued.
        unsafe {
            (*next).previous.set(previous);
            (*previous).next.set(next);
        }
        if ptr::eq(self.first, waiter) {
            self.first = next;
        }
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &Waiter> {
        // SAFETY: no waiter leaves the queue while it is borrowed.
        iter::successors(unsafe { self.first() }, |waiter| {
            let next = waiter.next.get();
            // SAFETY: the neighbour of a queued waiter is queued.
            (next != self.first).then(|| unsafe { &*next })
        })
    }
}
