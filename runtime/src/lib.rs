//! The stacks, scheduler and generators behind the greenstack crate.
//!
//! Depend on `greenstack` instead. The hidden modules are for its other parts, and change freely.

mod arch;
mod blocking;
mod clock;
mod dump;
mod future;
pub mod generator;
mod goroutine;
mod local;
mod metrics;
#[cfg(feature = "net")]
pub mod net;
mod primitives;
mod runtime;
mod sched;
mod scope;
mod signal;
mod task;

#[doc(hidden)]
pub mod handle;
#[doc(hidden)]
pub mod inspect;
#[doc(hidden)]
pub mod protocol;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod stack;
#[doc(hidden)]
pub mod unwinding;
#[doc(hidden)]
pub mod wait;

use std::io::Write;
use std::{fmt, io};

pub use blocking::blocking;
pub use dump::{Dump, DumpEntry, dump};
pub use future::wait as wait_for_future;
pub use goroutine::{Builder, Goroutine, current, go, yield_now};
pub use inspect::State as GoroutineState;
pub use metrics::{Metrics, StackMetrics, TracerMetrics, WorkerMetrics, metrics};
pub use runtime::{Runtime, RuntimeBuilder, for_each_seed, run};
pub use scope::{Scope, ScopedJoinHandle, scope};
pub use task::{JoinError, JoinHandle};
pub use wait::{now, sleep};

/// Prints to standard error in one write, and does not panic if that is closed.
pub(crate) fn warn(message: fmt::Arguments<'_>) {
    let _ = io::stderr().write_all(format!("greenstack: {message}\n").as_bytes());
}

/// The stack size of the calling goroutine's runtime, or else the environment's.
#[inline]
pub(crate) fn default_stack_size() -> io::Result<usize> {
    match local::Local::get().worker() {
        Some(worker) => Ok(worker.shared.settings.stack_size),
        None => settings::stack_size_from_env(),
    }
}
