//! A lock that one thread at a time may take with plain stores.
//!
//! Invariants:
//!
//! - A thread is inside either by holding `locked`, or by being the `owner` with its
//!   `Bias::busy` naming this lock.
//! - `owner` changes only under `locked`. Whoever takes `locked` and finds another owner clears it
//!   and waits for that thread to leave.
//! - The owner writes `busy` and then reads `owner`; a revoker writes `owner` and then reads `busy`.
//!   With a [`barrier`] between each pair, one of them sees the other.
//!
//! Leaving is one store and touches nothing afterwards, so the next thread may free the lock.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr;

use super::barrier;
use crate::primitives::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::primitives::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use crate::primitives::{Patience, UnsafeCell, const_unless_loom};

/// Acquisitions in a row that earn a thread the bias. A revocation costs about as much as this many
/// operations, which bounds what a wrong guess can lose.
const FIRST_STREAK: u16 = if cfg!(loom) { 1 } else { 256 };

/// One thread's side of every biased lock.
#[derive(Debug)]
pub struct Bias {
    /// The address of the lock that this thread is in as its owner, or zero.
    busy: AtomicUsize,
    /// Whether this thread may become an owner.
    allowed: AtomicBool,
}

impl Bias {
    /// A thread that is in no lock and may become an owner.
    pub fn new() -> Self {
        Self {
            busy: AtomicUsize::new(0),
            allowed: AtomicBool::new(true),
        }
    }

    /// Sets whether this thread may become an owner from now on.
    pub fn allow(&self, allowed: bool) {
        self.allowed.store(allowed, Relaxed);
    }
}

impl Default for Bias {
    fn default() -> Self {
        Self::new()
    }
}

/// Who took the lock last, and how often in a row.
struct Streak {
    /// Enough of the address of the thread's [`Bias`] to tell threads apart nearly always.
    thread: u32,
    length: u16,
    /// The length that earns the bias. Grows with each revocation.
    needed: u16,
}

/// A lock for short critical sections that is nearly free while one thread uses it.
#[repr(C)]
pub struct BiasedLock<T> {
    owner: AtomicPtr<Bias>,
    locked: AtomicUsize,
    /// Guarded by `locked`.
    streak: UnsafeCell<Streak>,
    value: UnsafeCell<T>,
}

// SAFETY: the protocol above admits one thread at a time to the value.
unsafe impl<T: Send> Sync for BiasedLock<T> {}

impl<T> BiasedLock<T> {
    const_unless_loom! {
        /// An unlocked lock that favours no thread yet.
        pub fn new(value: T) -> Self {
            Self {
                owner: AtomicPtr::new(ptr::null_mut()),
                locked: AtomicUsize::new(0),
                streak: UnsafeCell::new(Streak { thread: 0, length: 0, needed: FIRST_STREAK }),
                value: UnsafeCell::new(value),
            }
        }
    }

    /// The value, which needs no locking through an exclusive reference.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: `self` is borrowed exclusively.
        self.value.with_mut(|value| unsafe { &mut *value })
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }

    /// Takes the lock if it is biased to the calling thread.
    ///
    /// # Safety
    ///
    /// `thread` is the calling thread's own and outlives the lock. Until the guard drops, the caller
    /// takes no other biased lock and does not park.
    #[inline(always)]
    pub unsafe fn try_biased<'a>(&'a self, thread: impl Into<&'a Bias>) -> Option<Guard<'a, T>> {
        let thread = thread.into();
        // Every store to `busy` releases, since a revoker may take any of them as our leaving.
        thread.busy.store(ptr::from_ref(self).addr(), Release);
        barrier::light();
        if ptr::eq(self.owner.load(Relaxed), thread) {
            return Some(self.guard(&thread.busy));
        }
        thread.busy.store(0, Release);
        None
    }

    /// Takes the lock.
    ///
    /// # Safety
    ///
    /// As for [`try_biased`](Self::try_biased).
    #[inline(always)]
    pub unsafe fn lock<'a>(&'a self, thread: impl Into<&'a Bias>) -> Guard<'a, T> {
        let thread = thread.into();
        // SAFETY: the caller's promises are the same.
        if let Some(guard) = unsafe { self.try_biased(thread) } {
            return guard;
        }
        lock_unbiased(
            &self.owner,
            &self.locked,
            &self.streak,
            ptr::from_ref(self).addr(),
            thread,
        );
        self.guard(&self.locked)
    }

    #[inline(always)]
    fn guard<'a>(&'a self, flag: &'a AtomicUsize) -> Guard<'a, T> {
        Guard {
            flag,
            value: self.value.with_mut(|value| value),
            lock: PhantomData,
        }
    }
}

#[inline(never)]
fn lock_unbiased(
    owner: &AtomicPtr<Bias>,
    locked: &AtomicUsize,
    streak: &UnsafeCell<Streak>,
    address: usize,
    thread: &Bias,
) {
    if !try_lock(locked) {
        contend(locked);
    }
    // SAFETY: we hold `locked`, which guards the streak.
    let streak = streak.with_mut(|streak| unsafe { &mut *streak });
    // SAFETY: an owner's `Bias` outlives the lock.
    if let Some(previous) = unsafe { owner.load(Relaxed).as_ref() } {
        revoke(owner, previous, address);
        streak.needed = streak.needed.saturating_mul(4);
    }
    let id = (ptr::from_ref(thread).addr() >> 4) as u32;
    if streak.thread != id {
        (streak.thread, streak.length) = (id, 0);
    }
    streak.length += 1;
    if streak.length >= streak.needed {
        streak.length = 0;
        if thread.allowed.load(Relaxed) && barrier::is_asymmetric() {
            owner.store(ptr::from_ref(thread).cast_mut(), Relaxed);
        }
    }
}

/// Not a swap: loom may order a failed swap's write after the holder's store, and so never unlock.
#[inline(always)]
fn try_lock(locked: &AtomicUsize) -> bool {
    locked.compare_exchange(0, 1, Acquire, Relaxed).is_ok()
}

#[cold]
fn contend(locked: &AtomicUsize) {
    let mut patience = Patience::new();
    loop {
        patience.wait();
        if locked.load(Relaxed) == 0 && try_lock(locked) {
            return;
        }
    }
}

#[cold]
fn revoke(owner: &AtomicPtr<Bias>, previous: &Bias, address: usize) {
    owner.store(ptr::null_mut(), Relaxed);
    barrier::heavy();
    let mut patience = Patience::new();
    while previous.busy.load(Acquire) == address {
        patience.wait();
    }
}

/// Access to a [`BiasedLock`]'s value.
pub struct Guard<'a, T> {
    /// The word that is cleared on leaving: the thread's `busy`, or the lock's `locked`. Pointers
    /// rather than references, since the lock may be freed before `drop` returns.
    flag: *const AtomicUsize,
    value: *mut T,
    lock: PhantomData<&'a mut T>,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the guard's thread is alone inside the lock.
        unsafe { &*self.value }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard's thread is alone inside the lock.
        unsafe { &mut *self.value }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the flag lives at least until it is cleared.
        unsafe { (*self.flag).store(0, Release) }
    }
}
