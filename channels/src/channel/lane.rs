//! One byte that sums up a channel which a single thread is using in the usual way.
//!
//! The [`Lane`] says nothing that the rest of the state does not, so closing it is always right. The
//! [`Gate`] closes it for whoever might change that state without keeping it true. A lock changes
//! owners only through the gate, so an open lane is about the present one. A new thread may inherit
//! the biases of one that has exited, but no goroutine waits on after its worker's exit.

use std::ops::DerefMut;

use greenstack_runtime::wait::{BiasedLock, Guard, Here, TaskPtr, rarely};

use super::Side;
use super::message::Kind;
use super::state::State;
use super::waiter::{Status, Waiter};

/// Unless closed, the state is simple. A *rendezvous* is also parkable, and has neither capacity nor
/// a message. The compiler tests for the later variants first.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Lane {
    /// Nothing is known.
    Closed,
    /// A rendezvous where nobody waits.
    Vacant,
    /// A rendezvous where only one sender waits: a goroutine that is local to the lock's owner.
    Sender,
    /// Likewise, with one receiver.
    Receiver,
    /// Nobody waits, so an operation that the ring can serve has nothing else to do.
    Ring,
}

impl Lane {
    #[inline(always)]
    pub(super) fn taken_by(side: Side) -> Self {
        match side {
            Side::Send => Self::Sender,
            Side::Receive => Self::Receiver,
        }
    }
}

impl State {
    /// Whether the ring has a message or, for a sender, room without growing.
    #[inline(always)]
    pub(super) fn ring_serves(&self, side: Side) -> bool {
        match side {
            Side::Send => self.ring.len() < self.limit,
            Side::Receive => self.ring.len() > 0,
        }
    }

    /// Whether a ring that does not serve `side` would, if it were larger.
    #[inline(always)]
    pub(super) fn ring_must_grow(&self, side: Side) -> bool {
        side == Side::Send && self.ring.len() < self.capacity
    }

    /// Moves a message between `slot` and the ring.
    ///
    /// # Safety
    ///
    /// As for [`Channel::transfer`](super::Channel::transfer), and the ring must serve `side`.
    #[inline(always)]
    pub(super) unsafe fn use_ring(&mut self, side: Side, slot: *mut u8, kind: &Kind) {
        // SAFETY: passed on to the caller.
        unsafe {
            match side {
                Side::Send => self.ring.push(slot, kind),
                Side::Receive => self.ring.pop(slot, kind),
            }
        }
    }

    /// Queues the waiter of a goroutine, which is given if it is `local` to the owner of the lock.
    ///
    /// # Safety
    ///
    /// As for [`State::enqueue`]. The waiter must be a transfer on `side`, and linked to itself. The
    /// state must be simple and parkable, with no message, room or partner for that side.
    #[inline(always)]
    pub(super) unsafe fn enter_lane(
        &mut self,
        side: Side,
        waiter: &Waiter,
        local: Option<TaskPtr>,
    ) {
        let is_alone = self.lane == Lane::Vacant || {
            rarely();
            self.capacity | self.ring.len() == 0 && self.waiting[side].is_empty()
        };
        // SAFETY: passed on to the caller.
        unsafe {
            if is_alone && local.is_some() {
                self.waiting[side].push_alone(waiter);
                (self.lane, self.in_lane) = (Lane::taken_by(side), local);
            } else {
                self.waiting[side].push(waiter);
                self.lane = Lane::Closed;
            }
        }
    }

    /// Moves a message between `slot` and the goroutine in the lane, which is to be woken.
    ///
    /// # Safety
    ///
    /// As for [`Channel::transfer`](super::Channel::transfer). The lane must be taken by the side
    /// opposite to `side`.
    #[inline(always)]
    pub(super) unsafe fn serve(&mut self, side: Side, slot: *mut u8, kind: &Kind) -> TaskPtr {
        self.lane = Lane::Vacant;
        // SAFETY: the lane says who waits. The partner is not used after its status is set.
        unsafe {
            let partner = self.waiting[side.opposite()].pop_alone();
            let task = self.in_lane.unwrap_unchecked();
            match side {
                Side::Send => kind.relocate(slot, partner.slot.get()),
                Side::Receive => kind.relocate(partner.slot.get(), slot),
            }
            partner.set_status(Status::Done);
            task
        }
    }
}

/// A channel's lock. Each way of taking it asks what [`BiasedLock::lock`] does.
#[repr(transparent)]
pub(super) struct Gate(BiasedLock<State>);

impl Gate {
    #[inline]
    pub(super) fn new(state: State) -> Self {
        Self(BiasedLock::new(state))
    }

    #[inline]
    pub(super) fn get_mut(&mut self) -> &mut State {
        closed(self.0.get_mut())
    }

    #[inline(always)]
    pub(super) unsafe fn lock(&self, here: Here) -> Guard<'_, State> {
        // SAFETY: passed on to the caller.
        closed(unsafe { self.0.lock(here) })
    }

    #[inline(always)]
    pub(super) unsafe fn try_biased(&self, here: Here) -> Option<Guard<'_, State>> {
        // SAFETY: passed on to the caller.
        unsafe { self.0.try_biased(here) }.map(closed)
    }

    /// Like [`Gate::try_biased`], but the caller must also keep the lane true.
    #[inline(always)]
    pub(super) unsafe fn try_lane(&self, here: Here) -> Option<Guard<'_, State>> {
        // SAFETY: passed on to the caller.
        unsafe { self.0.try_biased(here) }
    }
}

#[inline(always)]
fn closed<G: DerefMut<Target = State>>(mut state: G) -> G {
    // A needless store would take the summaries' cache line from every other thread.
    if state.lane != Lane::Closed {
        (state.lane, state.in_lane) = (Lane::Closed, None);
    }
    state
}
