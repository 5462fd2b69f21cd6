//! The fast half of sending and receiving.
//!
//! With the lock biased to this thread and the partner on this worker, an operation is a few plain
//! loads and stores and at most one switch. All of it is inlined into the caller: a `call` before
//! the switch would make the `ret` after it mispredict. Whatever is unusual leaves the channel
//! untouched here, and goes to [`blocking`](super::blocking).

use std::ops::DerefMut;

use greenstack_runtime::wait::{Blocked, Here, TaskPtr, rarely};

use super::blocking::{Failure, Timeout};
use super::message::Kind;
use super::state::State;
use super::waiter::{Interest, Owner, Status, Waiter};
use super::{Channel, Side, Site};

/// What the fast half did under the lock.
pub(super) enum Step {
    /// The message went into or came out of the ring.
    Buffered,
    /// The message went to or came from this task, which is to be woken.
    Met(TaskPtr),
    /// Nothing, and only a partner can change that.
    Stuck,
    /// Nothing, and the general path has to decide.
    Unusual,
}

#[inline(always)]
fn unusual() -> Step {
    rarely();
    Step::Unusual
}

/// Moves a message between `slot` and the ring or a goroutine of this worker.
///
/// # Safety
///
/// As for [`Channel::transfer`].
#[inline(always)]
pub(super) unsafe fn step(
    state: &mut State,
    here: Here,
    side: Side,
    slot: *mut u8,
    kind: &Kind,
) -> Step {
    if !state.simple {
        return unusual();
    }
    let len = state.ring.len();
    let partners = &mut state.waiting[side.opposite()];
    // SAFETY: the partner is not used after its status is set, and until then its task is inside
    // the wait. The caller vouches for `slot` and `kind`, and the ring's bounds are checked here.
    unsafe {
        let Some(partner) = partners.first() else {
            match side {
                Side::Send if len < state.limit => state.ring.push(slot, kind),
                Side::Send if len < state.capacity => return unusual(),
                Side::Receive if len > 0 => state.ring.pop(slot, kind),
                _ => return Step::Stuck,
            }
            return Step::Buffered;
        };
        let Owner::Task(task) = partner.owner else {
            return unusual();
        };
        // A waiting receiver implies an empty ring, but a waiting sender may be behind a full one.
        if (side == Side::Receive && len > 0) || !task.is_local(here) {
            return unusual();
        }
        partners.remove(partner);
        match side {
            Side::Send => kind.relocate(slot, partner.slot),
            Side::Receive => kind.relocate(partner.slot, slot),
        }
        partner.set_status(Status::Done);
        Step::Met(task)
    }
}

/// Moves a message from `slot` to the oldest receiver, if that is an arm of a select on this worker.
/// Returns the task to wake.
///
/// # Safety
///
/// As for [`Channel::transfer`].
#[inline(always)]
unsafe fn meet_select(
    state: &mut State,
    here: Here,
    slot: *mut u8,
    kind: &Kind,
) -> Option<TaskPtr> {
    // SAFETY: as in `step`. A waiter that is claimed is finished at once.
    unsafe {
        let receiver = state.waiting[Side::Receive].first()?;
        let task = receiver.selection()?.task;
        if !(state.simple && task.is_local(here) && receiver.claim()) {
            return None;
        }
        state.waiting[Side::Receive].remove(receiver);
        kind.relocate(slot, receiver.slot);
        receiver.set_status(Status::Done);
        Some(task)
    }
}

/// Unlocks after a step that met `task`, and wakes it.
#[inline(always)]
pub(super) unsafe fn wake(state: impl DerefMut<Target = State>, task: TaskPtr, here: Here) {
    drop(state);
    // SAFETY: the task is of this thread, so it cannot have left its wait since `step` met it.
    unsafe { task.wake_local(here) }
}

impl Channel {
    /// Sends the message in `slot`, or receives one into it, waiting for as long as it takes.
    ///
    /// A send has moved the message out, or dropped it, unless it returns an error. A receive has
    /// filled the slot only if it returns `Ok`.
    ///
    /// # Safety
    ///
    /// `T` must be the channel's message type, and the caller must hold a handle of `side`. `slot`
    /// must be valid, and must hold a message for a send. `here` must be fresh.
    #[inline(always)]
    pub(crate) unsafe fn transfer<T>(
        &self,
        here: Here,
        side: Side,
        slot: *mut T,
        site: Site,
    ) -> Result<(), Failure> {
        // SAFETY: nothing parks or runs user code under the lock. The waiter stays in this frame
        // until its status is final, since neither `park` nor `resume` unwinds before that. The
        // caller vouches for the rest.
        unsafe {
            if let Some(mut state) = self.state.try_biased(here) {
                match step(&mut state, here, side, slot.cast(), Kind::of::<T>()) {
                    Step::Buffered => return Ok(()),
                    Step::Met(task) => {
                        wake(state, task, here);
                        return Ok(());
                    }
                    Step::Stuck if state.parkable => {
                        let owner = Owner::Task(here.task());
                        let waiter =
                            Waiter::new(self, side, Interest::Transfer, owner, slot.cast());
                        state.waiting[side].push(&waiter);
                        drop(state);
                        if here.park(&Blocked::new(&waiter, site))
                            && waiter.status() == Status::Done
                        {
                            return Ok(());
                        }
                        return self.resume(&waiter, Kind::of::<T>(), site);
                    }
                    Step::Stuck | Step::Unusual => {}
                }
            }
            rarely();
            match side {
                Side::Send => self.send_until(here, slot, &Timeout::Never, site),
                Side::Receive => self.receive_until(here, slot, &Timeout::Never, site),
            }
        }
    }

    /// Like a [`Channel::transfer`] that sends, but out of line and with a timeout.
    ///
    /// # Safety
    ///
    /// As for [`Channel::transfer`].
    #[inline(never)]
    pub(crate) unsafe fn send_until<T>(
        &self,
        here: Here,
        slot: *mut T,
        timeout: &Timeout,
        site: Site,
    ) -> Result<(), Failure> {
        // SAFETY: passed on to the caller.
        unsafe { self.transfer_until(here, Side::Send, slot, timeout, site) }
    }

    /// Like a [`Channel::transfer`] that receives, but out of line and with a timeout.
    ///
    /// # Safety
    ///
    /// As for [`Channel::transfer`].
    #[inline(never)]
    pub(crate) unsafe fn receive_until<T>(
        &self,
        here: Here,
        slot: *mut T,
        timeout: &Timeout,
        site: Site,
    ) -> Result<(), Failure> {
        // SAFETY: passed on to the caller.
        unsafe { self.transfer_until(here, Side::Receive, slot, timeout, site) }
    }

    #[inline(always)]
    unsafe fn transfer_until<T>(
        &self,
        here: Here,
        side: Side,
        slot: *mut T,
        timeout: &Timeout,
        site: Site,
    ) -> Result<(), Failure> {
        let (slot, kind) = (slot.cast(), Kind::of::<T>());
        self.bursts.join(here);
        // SAFETY: nothing parks or runs user code under the lock. The caller vouches for the rest.
        unsafe {
            let mut state = self.state.lock(here);
            if side == Side::Send
                && let Some(task) = meet_select(&mut state, here, slot, kind)
            {
                wake(state, task, here);
                return Ok(());
            }
            match step(&mut state, here, side, slot, kind) {
                Step::Buffered => {}
                Step::Met(task) => wake(state, task, here),
                step => {
                    if matches!(step, Step::Stuck) && !here.has_successor() {
                        self.bursts.end();
                    }
                    return self.transfer_generally(state, side, slot, timeout, site);
                }
            }
        }
        Ok(())
    }
}
