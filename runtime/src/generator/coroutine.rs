//! The protocol between a generator's body and its consumer, with the item type erased.
//!
//! ```text
//!   low addresses                                      high addresses
//!   | <- frames | the closure, until it starts | Control | the stack's header |
//! ```
//!
//! The body sends the address of an item in its own frame, or [`ENDED`]. The consumer answers with
//! a [`Reply`]. Invariants:
//!
//! - Exactly one side runs, and both belong to one task, so `Control` needs no synchronisation.
//! - A stack is freed only once its body has ended. Otherwise it is leaked, or the process aborts.
//! - A body that yields in the middle of its own unwind takes that unwind off the thread first. So
//!   `thread::panicking()` in the consumer is always about the consumer.

use std::any::Any;
use std::cell::Cell;
use std::io::{self, Write};
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::panic::{self, AssertUnwindSafe, Location};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::{process, thread};

use super::abandonment::Abandonment;
use crate::stack::{self, Kind, Link, Owner, Stack};
use crate::{arch, unwinding};

pub(super) type Payload = Box<dyn Any + Send>;

/// The body's last message.
const ENDED: usize = 0;

/// A closure above this size gets extra stack, as calling it may copy it a few times.
const SMALL_CLOSURE: usize = 2048;

/// The consumer's answer to an item.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Reply(usize);

impl Reply {
    /// The item was taken, and another is wanted.
    pub(super) const MORE: Self = Self(0);
    /// The item was taken, and the consumer has since gone.
    pub(super) const STOP: Self = Self(1);
    /// `STOP`, to a destructor that yielded while the body was unwinding.
    pub(super) const STOP_IN_DESTRUCTOR: Self = Self(2);
    /// The consumer had already gone, and the item is still the body's.
    pub(super) const REFUSED: Self = Self(3);
}

/// Who frees the stack, and whether it may be leaked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tenure {
    /// The `Generator` frees it. The body borrows nothing.
    Static,
    /// The `Generator` frees it. The body must end before its borrows do.
    Borrowing,
    /// As `Borrowing`, but a [`ScopeGuard`] frees it.
    Scoped,
}

/// The state that both sides share, just below the stack's header.
#[repr(align(16))]
pub(super) struct Control {
    stack: ManuallyDrop<Stack>,
    tenure: Tenure,
    abandoned: Cell<bool>,
    /// Whether the body has returned or unwound.
    ended: Cell<bool>,
    /// Whether the code that resumed the body was unwinding at the time.
    consumer_unwinding: Cell<bool>,
    /// What the body unwound with, unless that was its own abandonment.
    panic: Cell<Option<Payload>>,
    pub(super) abandonment: Abandonment,
}

#[inline(always)]
fn panicking() -> bool {
    cfg!(panic = "unwind") && thread::panicking()
}

impl Control {
    #[inline(always)]
    fn address(&self) -> usize {
        &raw const *self as usize
    }

    /// Found by position, which spares each switch a load.
    #[inline(always)]
    fn link(&self) -> &Link {
        let header = (self.address() + size_of::<Self>()) as *const stack::Header;
        // SAFETY: a `Control` lies directly below the header of its stack.
        unsafe { &(*header).link }
    }

    /// Whether `test` holds for any of the generators that the caller is running inside.
    pub(super) fn any_enclosing(test: impl Fn(&Self) -> bool) -> bool {
        let marker = 0u8;
        let mut sp = &raw const marker as usize;
        while let Some(header) = stack::header_around(sp)
            // SAFETY: the stack holds frames of the calling task.
            && unsafe { header.as_ref() }.kind() == Some(Kind::Generator)
        {
            // SAFETY: every generator's stack has a `Control` in this place.
            let control = unsafe { &*((header.as_ptr() as usize - size_of::<Self>()) as *const _) };
            if test(control) {
                return true;
            }
            sp = control.link().consumer.load(Relaxed);
        }
        false
    }

    /// Runs the body up to its next message.
    ///
    /// # Safety
    ///
    /// The body is suspended and has not ended.
    #[inline(always)]
    unsafe fn switch_to_body(&self, reply: Reply) -> usize {
        let link = self.link();
        let to = link.producer.load(Relaxed);
        link.producer.store(0, Relaxed);
        // SAFETY: `to` is where the body last stopped, and is now marked as used.
        unsafe { arch::switch_nested(link.consumer.as_ptr(), to, reply.0) }
    }

    /// # Safety
    ///
    /// The caller is the running body, or code that it called.
    #[inline(always)]
    unsafe fn switch_to_consumer(&self, message: usize) -> Reply {
        let link = self.link();
        let to = link.consumer.load(Relaxed);
        // SAFETY: while the body runs, its consumer waits at `to`.
        Reply(unsafe { arch::switch_nested(link.producer.as_ptr(), to, message) })
    }

    /// Shows the consumer an item, which it moves out unless the reply is `REFUSED`.
    ///
    /// # Safety
    ///
    /// As for `switch_to_consumer`, and `item` has the type that the consumer expects.
    #[inline(always)]
    pub(super) unsafe fn offer(&self, item: *mut ()) -> Reply {
        // SAFETY: passed on to the caller.
        unsafe {
            match panicking() {
                false => self.switch_to_consumer(item as usize),
                true => self.offer_while_unwinding(item),
            }
        }
    }

    /// # Safety
    ///
    /// As for [`offer`](Self::offer).
    #[cold]
    unsafe fn offer_while_unwinding(&self, item: *mut ()) -> Reply {
        if self.abandoned.get() {
            return Reply::REFUSED;
        }
        let stash = self.body_is_unwinding().then(unwinding::suspend);
        // SAFETY: passed on to the caller.
        let reply = unsafe { self.switch_to_consumer(item as usize) };
        match stash.map(unwinding::resume) {
            Some(()) if reply == Reply::STOP => Reply::STOP_IN_DESTRUCTOR,
            _ => reply,
        }
    }

    /// Whether the caller is in a destructor that an unwind of the body runs, where another unwind
    /// would abort the process. When in doubt, it is.
    pub(super) fn body_is_unwinding(&self) -> bool {
        panicking() && (!self.consumer_unwinding.get() || unwinding::depth() != Some(1))
    }

    /// Leaves the body for good without ending it, since it cannot be unwound.
    ///
    /// # Safety
    ///
    /// As for `switch_to_consumer`, and the generator has been abandoned.
    pub(super) unsafe fn strand(&self) -> ! {
        if self.tenure != Tenure::Static {
            let _ = writeln!(
                io::stderr(),
                "greenstack: a generator that borrows was dropped while it waited in `yield_`. \
                 With panic = \"abort\" it cannot be unwound, and leaking it would be unsound; \
                 aborting. Have it call `try_yield` and return on an error."
            );
            process::abort();
        }
        // SAFETY: passed on to the caller.
        unsafe { self.switch_to_consumer(ENDED) };
        unreachable!("a stranded generator is not resumed")
    }
}

/// The address of the closure of the generator whose `Control` is at `control`.
#[inline(always)]
fn closure_slot<F>(control: usize) -> *mut F {
    ((control - size_of::<F>()) & !(align_of::<F>() - 1)) as *mut F
}

/// The first function on a generator's stack.
unsafe extern "C" fn run<F: FnOnce(&Control)>(control: usize) -> ! {
    let slot = closure_slot::<F>(control);
    // SAFETY: `Coroutine::new` put it there, and it stays until the stack is freed.
    let control = unsafe { &*(control as *const Control) };
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
        // SAFETY: `Coroutine::new` wrote the closure, and nothing else reads it.
        let body = unsafe { slot.read() };
        if mem::needs_drop::<F>() {
            // SAFETY: the slot is vacant. A stale handle in it would hide a leak from the tracer.
            unsafe { slot.write_bytes(0, 1) };
        }
        if !control.abandoned.get() {
            body(control);
        }
    }));
    if let Err(payload) = outcome
        && !control.abandonment.is_behind(&payload)
    {
        control.panic.set(Some(payload));
    }
    control.ended.set(true);
    // SAFETY: this is the body's own stack, and nothing on it remains to be dropped.
    unsafe { control.switch_to_consumer(ENDED) };
    unreachable!("a generator that has ended is not resumed")
}

/// The consumer's end of a body that has not ended.
pub(super) struct Coroutine(NonNull<()>, PhantomData<*const ()>);

impl Coroutine {
    /// # Safety
    ///
    /// The body ends before anything that it borrows does. With `Tenure::Static` it borrows
    /// nothing, and with `Tenure::Scoped` the result is dead before its [`ScopeGuard`] drops.
    #[inline]
    #[track_caller]
    pub(super) unsafe fn new<F>(size: usize, tenure: Tenure, body: F) -> io::Result<Self>
    where
        F: FnOnce(&Control),
    {
        let stack = Stack::new(match size_of::<F>() + align_of::<F>() {
            ..=SMALL_CLOSURE => size,
            large => size.max(SMALL_CLOSURE).saturating_add(8 * large),
        })?;
        let link = &stack.header().link;
        link.producer.store(0, Relaxed);
        link.consumer.store(0, Relaxed);
        stack.set_owner(Owner {
            kind: Kind::Generator,
            id: 0,
            name: None,
            site: Location::caller(),
        });
        let address = stack.top() - size_of::<Control>();
        let (control, slot) = (address as *mut Control, closure_slot::<F>(address));
        // SAFETY: the stack is unused, and was sized to hold all three.
        unsafe {
            slot.write(body);
            let start = arch::prepare(slot as usize, run::<F>, address);
            link.producer.store(start, Relaxed);
            control.write(Control {
                stack: ManuallyDrop::new(stack),
                tenure,
                abandoned: Cell::new(false),
                ended: Cell::new(false),
                consumer_unwinding: Cell::new(false),
                panic: Cell::new(None),
                abandonment: Abandonment::default(),
            });
            Ok(Self(NonNull::new_unchecked(control).cast(), PhantomData))
        }
    }

    #[inline(always)]
    fn control(&self) -> &Control {
        // SAFETY: the stack is freed only by methods that consume the last handle to it.
        unsafe { self.0.cast().as_ref() }
    }

    /// Runs the body to its next item, which the caller must move out at once.
    ///
    /// # Safety
    ///
    /// After `None`, only [`finish`](Self::finish) is called.
    #[inline(always)]
    pub(super) unsafe fn resume(&mut self) -> Option<NonNull<()>> {
        #[cold]
        unsafe fn while_unwinding(control: &Control) -> usize {
            control.consumer_unwinding.set(true);
            // SAFETY: as below.
            let message = unsafe { control.switch_to_body(Reply::MORE) };
            control.consumer_unwinding.set(false);
            message
        }
        // SAFETY: the body has not ended, and runs only while `self` is borrowed.
        let message = unsafe {
            match panicking() {
                false => self.control().switch_to_body(Reply::MORE),
                true => while_unwinding(self.control()),
            }
        };
        NonNull::new(message as *mut ())
    }

    /// Cleans up after the body's last message, and raises its panic if it had one.
    #[inline(never)]
    pub(super) fn finish(self) {
        if let Some(payload) = self.release() {
            panic::resume_unwind(payload);
        }
    }

    /// Makes the body end. A panic from it is raised unless the caller is unwinding already.
    #[inline]
    pub(super) fn abandon(self) {
        let control = self.control();
        let unwinding = panicking();
        control.abandoned.set(true);
        control.consumer_unwinding.set(unwinding);
        let mut reply = Reply::STOP;
        // SAFETY: the body has not ended before it says so.
        while unsafe { control.switch_to_body(reply) } != ENDED {
            reply = Reply::REFUSED;
        }
        if let Some(payload) = self.release()
            && !unwinding
        {
            panic::resume_unwind(payload);
        }
    }

    #[inline]
    fn release(self) -> Option<Payload> {
        let control = self.control();
        let panic = control.panic.take();
        if control.ended.get() && control.tenure != Tenure::Scoped {
            // SAFETY: the body has ended, and no guard exists.
            unsafe { free(self.0.cast()) };
        }
        panic
    }
}

/// # Safety
///
/// The body has ended, and nothing uses its stack again.
#[inline]
unsafe fn free(control: NonNull<Control>) {
    // SAFETY: the value is moved off the stack before that is freed.
    let control = unsafe { control.read() };
    drop(ManuallyDrop::into_inner(control.stack));
}

/// Ends a scoped body and frees its stack, whatever became of the [`Coroutine`].
pub(super) struct ScopeGuard(NonNull<Control>);

impl ScopeGuard {
    /// # Safety
    ///
    /// The coroutine has `Tenure::Scoped`, and no other guard.
    pub(super) unsafe fn new(coroutine: &Coroutine) -> Self {
        Self(coroutine.0.cast())
    }
}

impl Drop for ScopeGuard {
    fn drop(&mut self) {
        struct Free(NonNull<Control>);
        impl Drop for Free {
            fn drop(&mut self) {
                // SAFETY: a scoped body has ended by the time `abandon` returns or unwinds.
                unsafe { free(self.0) };
            }
        }
        let _free = Free(self.0);
        // SAFETY: only this guard frees the stack.
        if !unsafe { self.0.as_ref() }.ended.get() {
            Coroutine(self.0.cast(), PhantomData).abandon();
        }
    }
}
