//! Taking goroutines from other workers.
//!
//! Most queued goroutines are about to be run by their own worker, where they are better off. So a
//! thief watches a queue, and takes from it only when its owner has not emptied it for a while.

use std::time::Duration;

use super::worker::{pop, settle};
use super::{Remote, Worker};
use crate::clock::Time;
use crate::task::Runnable;

/// How long a backlog must last. Shorter ones cost more to share than to run.
pub(super) const BACKLOG_DELAY: Duration = Duration::from_micros(20);
/// How long a spawner has in which to wait for its newest goroutine. Losing that race loses the
/// handoff for good.
const SLOT_DELAY: Duration = Duration::from_micros(200);
/// The same where goroutines migrate, and a wrong guess is undone by the next wake.
const MIGRATING_SLOT_DELAY: Duration = Duration::from_micros(10);
/// How long a worker must be silent for each goroutine that others take beyond their share. A worker
/// that the system has merely descheduled thus loses only a few.
const SILENCE_EACH: Duration = Duration::from_millis(1);
/// After this many times that long, a worker is not counted on at all.
pub(super) const STALLED: usize = 20;

/// Since when a queue has been seen to hold something, with its epoch unchanged.
#[derive(Clone, Copy, Default)]
struct Sighting(Option<(u64, Time)>);

impl Sighting {
    fn age(&mut self, occupied: bool, epoch: u64, now: Time) -> Duration {
        match self.0 {
            Some((seen, since)) if occupied && seen == epoch => return now - since,
            _ => self.0 = occupied.then_some((epoch, now)),
        }
        Duration::ZERO
    }
}

/// What a thief remembers of one other worker.
#[derive(Clone, Copy, Default)]
pub(super) struct Sightings {
    slot: Sighting,
    deque: Sighting,
    mailbox: Sighting,
}

impl Remote {
    /// How long the worker has been busy without a round, in units of [`SILENCE_EACH`].
    pub(super) fn silence(&self, now: Time) -> usize {
        match self.is_idle() {
            true => 0,
            false => (now - self.pulse.beat.get()).div_duration_f32(SILENCE_EACH) as usize,
        }
    }
}

impl Worker {
    /// Every other worker with its index, from a random one on.
    pub(super) fn victims(&self) -> impl Iterator<Item = (usize, &Remote)> {
        let remotes = &self.shared.remotes;
        let others = remotes.len() - 1;
        let first = if others > 1 {
            self.local.random_below(others as u32) as usize
        } else {
            0
        };
        (first..first + others)
            .map(move |offset| (self.index + 1 + offset % others) % remotes.len())
            .map(|index| (index, &remotes[index]))
    }

    /// For a worker with nothing to do.
    pub(super) fn steal(&self, now: Time) -> Option<Runnable> {
        let mut sightings = self.sightings.borrow_mut();
        self.victims()
            .find_map(|(index, victim)| self.steal_from(victim, &mut sightings[index], now))
            .inspect(|_| self.counters().steals.bump())
    }

    fn steal_from(&self, victim: &Remote, seen: &mut Sightings, now: Time) -> Option<Runnable> {
        let newest = &victim.newest;
        let slot = seen
            .slot
            .age(newest.slot.is_full(), newest.pushes.get(), now);
        let deque = seen
            .deque
            .age(!victim.stealer.is_empty(), newest.deque_drains.get(), now);
        // An idle worker is on its way to its mailbox.
        let posted = !victim.mailbox.is_empty() && !victim.is_idle();
        let mailbox = seen.mailbox.age(posted, newest.mailbox_drains.get(), now);
        if slot.max(deque).max(mailbox).is_zero() {
            return None;
        }

        let theirs = victim.hosted().saturating_sub(1) + victim.stealable();
        let excess = (self.remote().hosted() + 1)
            .saturating_sub(theirs)
            .min(STALLED);
        let [slot_delay, deque_delay, mailbox_delay] = if self.shared.migrates {
            [MIGRATING_SLOT_DELAY, BACKLOG_DELAY, BACKLOG_DELAY]
        } else if excess == 0 || self.placement.last_was_brief() {
            [SLOT_DELAY, BACKLOG_DELAY, SLOT_DELAY]
        } else if victim.silence(now) >= excess {
            [SILENCE_EACH * excess as u32; 3]
        } else {
            // A worker that keeps its rounds will pass on what it should.
            return None;
        };
        (deque >= deque_delay)
            .then(|| settle(|| victim.stealer.steal()))
            .flatten()
            .or_else(|| {
                (mailbox >= mailbox_delay)
                    .then(|| pop(&victim.mailbox))
                    .flatten()
            })
            .or_else(|| (slot >= slot_delay).then(|| victim.take_slot()).flatten())
    }

    /// For a busy worker: takes a goroutine that waits behind a stalled one.
    pub(super) fn rescue(&self) -> Option<Runnable> {
        let now = self.local.clock.get();
        let mut sightings = self.sightings.borrow_mut();
        self.victims()
            .filter(|(_, victim)| victim.silence(now) > 0)
            .find_map(|(index, victim)| self.steal_from(victim, &mut sightings[index], now))
            .inspect(|_| self.counters().steals.bump())
    }

    /// Changes whenever another worker fills its slot.
    pub(super) fn others_pushes(&self) -> u64 {
        self.victims()
            .map(|(_, victim)| victim.newest.pushes.get())
            .sum()
    }
}
