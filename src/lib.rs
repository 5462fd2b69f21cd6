//! Goroutines, channels and generators for stable Rust.
//!
//! ```
//! use greenstack::{chan, generator, go, run};
//!
//! // A generator runs on its own stack, only when it is asked for an item.
//! let squares = generator(|y| (1..).for_each(|n| y.yield_(n * n)));
//! assert_eq!(squares.take(3).sum::<i32>(), 14);
//!
//! // Goroutines run side by side, and talk over channels.
//! run(|| {
//!     let (tx, rx) = chan::bounded(0);
//!     go(move || tx.send("hello"));
//!     assert_eq!(rx.recv(), Ok("hello"));
//! });
//! ```
//!
//! | To | Use |
//! |---|---|
//! | start goroutines | [`run`], [`go`], [`scope`], [`Builder`], [`Runtime`] |
//! | write an iterator as a loop or a recursion | [`generator()`], [`chan::generate`] |
//! | pass messages | [`chan`], [`select!`] |
//! | share data | [`sync`] |
//! | wait for time, a thread-blocking call or a future | [`sleep`], [`blocking`], [`wait`] |
//! | find and collect leaked goroutines | [`gc`] |
//! | see what is going on | [`metrics`], [`dump`], [`for_each_seed`] |
//!
//! Every call that blocks also works on a plain thread. Sockets are in `net`, behind the default
//! feature of that name. The `docs` folder of the source holds the manual.

#[doc(inline)]
pub use greenstack_runtime::generator;
pub use greenstack_runtime::generator::{Abandoned, Generator, Yielder, generator};
#[cfg(feature = "net")]
#[doc(inline)]
pub use greenstack_runtime::net;
pub use greenstack_runtime::{
    Builder, Goroutine, JoinError, JoinHandle, Runtime, RuntimeBuilder, Scope, ScopedJoinHandle,
    blocking, current, go, now, run, scope, sleep, wait_for_future as wait, yield_now,
};
#[cfg(not(loom))]
pub use greenstack_runtime::{
    Dump, DumpEntry, GoroutineState, Metrics, StackMetrics, TracerMetrics, WorkerMetrics, dump,
    for_each_seed, metrics,
};

pub mod chan;
pub mod gc;
pub use greenstack_channels::{select, select_biased};

#[doc(inline)]
pub use greenstack_channels::sync;

#[cfg(any(test, doctest))]
mod doc_pages;
