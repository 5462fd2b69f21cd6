//! When a timer channel has a message. Nothing runs at that time: whoever looks works it out.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Schedule {
    /// No message is to come: the channel is not a timer, or its one message has been taken.
    Empty,
    /// The next message is too far off for an `Instant`.
    Distant,
    Once(Instant),
    Every {
        due: Instant,
        period: Duration,
    },
}

impl Schedule {
    /// `Empty`, with its unused bytes zero. Left as they were, they could hide a leak.
    #[inline]
    pub(crate) fn none() -> Self {
        static NONE: Schedule = Schedule::Empty;
        NONE
    }

    /// One message at `due`, where `None` is a time too far off to represent.
    pub(crate) fn once(due: Option<Instant>) -> Self {
        due.map_or(Self::Distant, Self::Once)
    }

    /// A message every `period`, the first a period after `start`.
    pub(crate) fn every(start: Instant, period: Duration) -> Self {
        let due = start.checked_add(period);
        due.map_or(Self::Distant, |due| Self::Every { due, period })
    }

    /// When the next message is due. It only ever moves later.
    pub(super) fn due(&self) -> Option<Instant> {
        match *self {
            Self::Empty | Self::Distant => None,
            Self::Once(due) | Self::Every { due, .. } => Some(due),
        }
    }

    /// Moves on from a message that was taken at `now`. Missed ticks are not made up for.
    pub(super) fn advance(&mut self, now: Instant) {
        *self = match *self {
            Self::Every { period, .. } => Self::every(now, period),
            _ => Self::Empty,
        };
    }
}
