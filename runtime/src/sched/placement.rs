//! Chooses the worker on which a goroutine starts, and so spends its life.
//!
//! Two cases pull apart. A producer belongs beside the consumer that spawned it, for the handoff. A
//! pool's goroutines belong apart, though one worker could start them all before any has work. So a
//! worker keeps its newest spawn, for which the spawner is probably waiting, and passes any other to
//! a worker that hosts fewer goroutines.
//!
//! Passing costs far more than a goroutine that never blocks, so after one of those the next is kept
//! without a look. If there are many and they are slow, thieves spread them.

use std::cell::Cell;
use std::panic::Location;
use std::ptr;

use super::context::Departure;
use super::stealing::STALLED;
use super::{Remote, Worker};
use crate::task::{Role, Runnable, Task};

/// How many other workers are compared.
const CANDIDATES: usize = 4;

/// The queue that a goroutine came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Slot,
    Deque,
    Injector,
}

type Site = &'static Location<'static>;

/// What a worker has learnt from the goroutines that it started last.
#[derive(Default)]
pub(super) struct Placement {
    /// The last one finished without coming back to the root.
    brief: Cell<bool>,
    /// Where the last one was spawned, if it parked without waking anybody. Its spawner was not
    /// waiting for it, as a dispatcher does not wait for its handlers.
    stray: Cell<Option<Site>>,
    /// Where the last one was spawned, if it came from the slot.
    kept: Cell<Option<Site>>,
    /// Where the last one that stayed was spawned, and the last one that was passed on.
    dealt: Cell<[Option<Site>; 2]>,
    /// Since the last spawn, a goroutine has waited for a socket or a timer.
    elsewhere: Cell<bool>,
    /// Where the search for a candidate starts.
    cursor: Cell<usize>,
}

impl Placement {
    #[inline]
    pub(super) fn spawned(&self) {
        self.elsewhere.set(false);
    }

    pub(super) fn waits_elsewhere(&self) {
        self.elsewhere.set(true);
    }

    pub(super) fn last_was_brief(&self) -> bool {
        self.brief.get()
    }
}

/// A goroutine's first run.
pub(super) struct Launch {
    task: *const Task,
    handoffs: u64,
}

impl Worker {
    /// Returns `task` if it is to start here, and otherwise passes it on.
    #[inline]
    pub(super) fn place(&self, task: Runnable, origin: Origin) -> Option<Runnable> {
        let fixed = self.shared.remotes.len() == 1 || self.shared.migrates;
        if fixed || self.placement.brief.get() {
            return Some(task);
        }
        self.consider(task, origin)
    }

    #[inline(never)]
    fn consider(&self, task: Runnable, origin: Origin) -> Option<Runnable> {
        let placement = &self.placement;
        let site = task.site();
        let kept = placement
            .kept
            .replace((origin == Origin::Slot).then_some(site));
        let stays = match origin {
            Origin::Slot => {
                let stray = placement
                    .stray
                    .get()
                    .is_some_and(|stray| ptr::eq(stray, site));
                !stray && !placement.elsewhere.get()
            }
            Origin::Deque => false,
            Origin::Injector => task.role == Role::Main,
        };
        let Some((target, theirs)) = (!stays).then(|| self.least_loaded()).flatten() else {
            placement.dealt.set([Some(site), None]);
            return Some(task);
        };
        // The spawner is left out, since most just wait for what they have spawned.
        let ours = self
            .remote()
            .hosted()
            .saturating_sub(usize::from(origin != Origin::Injector));
        // Just two, spawned by different code, are more often a talking pair than a pool.
        let pair = origin == Origin::Deque
            && self.deque.is_empty()
            && kept.is_some_and(|kept| !ptr::eq(kept, site));
        let crowded = ours > theirs + usize::from(pair);
        let busier = ours >= theirs && target.is_idle() && !self.ready.borrow().is_empty() && !pair;
        // Dealing in strict turns would give two pools that are spawned in one loop a worker each.
        let [stayed, passed] = placement.dealt.get();
        let sorted = ours >= theirs.max(1)
            && stayed.is_some_and(|stayed| ptr::eq(stayed, site))
            && passed.is_some_and(|passed| !ptr::eq(passed, site))
            && !pair;
        if !crowded && !busier && !sorted {
            placement.dealt.set([Some(site), passed]);
            return Some(task);
        }
        placement.dealt.set([stayed, Some(site)]);
        placement.kept.set(None);
        self.counters().passes.bump();
        target.mailbox.push(task);
        target.unpark();
        if !target.is_idle() {
            self.announce();
        }
        None
    }

    /// The other worker with the least load, and that load: what it hosts, what it has been passed,
    /// and a penalty if it has gone silent.
    fn least_loaded(&self) -> Option<(&Remote, usize)> {
        let remotes = &self.shared.remotes;
        let others = remotes.len() - 1;
        let first = self.placement.cursor.get();
        self.placement
            .cursor
            .set((first + CANDIDATES.min(others)) % others);
        let now = self.local.clock.get();
        (first..first + CANDIDATES.min(others))
            .map(|offset| &remotes[(self.index + 1 + offset % others) % remotes.len()])
            .filter(|remote| remote.stealer.is_empty() && remote.silence(now) < STALLED)
            .map(|remote| {
                (
                    remote,
                    remote.hosted() + remote.mailbox.len() + remote.silence(now),
                )
            })
            .min_by_key(|&(_, load)| load)
    }

    #[inline]
    pub(super) fn begin_launch(&self, task: &Task) -> Launch {
        Launch {
            task,
            handoffs: self.local.handoffs.get(),
        }
    }

    /// Notes how a first run ended: with `departed` coming back to the root.
    #[inline]
    pub(super) fn end_launch(&self, launch: Launch, departed: &Task, departure: Departure) {
        let alone = ptr::eq(launch.task, departed) && launch.handoffs == self.local.handoffs.get();
        self.placement
            .brief
            .set(alone && departure == Departure::Finished);
        let stray = alone && departure == Departure::Parked && self.ready.borrow().is_empty();
        self.placement.stray.set(stray.then(|| departed.site()));
    }
}
