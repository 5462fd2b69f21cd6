//! The M:N scheduler.
//!
//! A *worker* is a thread that runs goroutines. Its own stack, the *root*, runs the scheduler. A
//! goroutine that parks switches straight to the next started goroutine if there is one, and to the
//! root otherwise.
//!
//! A started goroutine stays on its worker, in queues that only that thread touches. Unstarted ones
//! wait where other workers can take them. In a runtime that migrates, every goroutine waits there.
//!
//! | Queue | Holds | Taken by |
//! |---|---|---|
//! | next | the goroutine that the running one woke last | its worker |
//! | ready | other woken goroutines, oldest first | its worker |
//! | inbox | goroutines woken by other threads | its worker |
//! | slot | the newest spawn | its worker; a thief, after a delay |
//! | deque | older spawns | its worker, newest first; a thief, oldest first |
//! | mailbox | spawns passed on by another worker | its worker; a thief, after a delay |
//! | injector | spawns from plain threads | any worker |
//! | yielded | goroutines that called `yield_now` | its worker |
//!
//! That is also their priority. [`rounds`] overrides it often enough that nothing starves.

mod context;
mod external;
mod placement;
mod prefetch;
mod registry;
mod rounds;
mod search;
mod seeded;
mod shared;
mod spawn;
mod stealing;
mod timers;
mod worker;

pub(crate) use context::{count_return, freeze, give_way, hand_off, park};
#[cfg(feature = "net")]
pub(crate) use external::worker_poller;
pub(crate) use external::{ExternalWait, blocking_pool};
pub(crate) use rounds::tick;
pub(crate) use shared::{Remote, Shared};
pub(crate) use spawn::{Options, spawn};
pub(crate) use timers::Timer;
pub(crate) use worker::{Worker, displaced, submit};

pub(crate) use crate::protocol::parker::Poller;
