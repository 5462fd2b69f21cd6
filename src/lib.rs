//! Goroutines, channels and generators for stable Rust.

#[doc(inline)]
pub use greenstack_runtime::generator;
pub use greenstack_runtime::generator::{Abandoned, Generator, Yielder, generator};
#[cfg(feature = "net")]
#[doc(inline)]
pub use greenstack_runtime::net;
pub use greenstack_runtime::{
    Builder, Dump, DumpEntry, Goroutine, GoroutineState, JoinError, JoinHandle, Metrics, Runtime,
    RuntimeBuilder, Scope, ScopedJoinHandle, StackMetrics, TracerMetrics, WorkerMetrics, blocking,
    current, dump, for_each_seed, go, metrics, now, run, scope, sleep, wait_for_future as wait,
    yield_now,
};

pub mod chan;
pub mod gc;
pub use greenstack_channels::{select, select_biased};

#[doc(inline)]
pub use greenstack_channels::sync;

#[cfg(any(test, doctest))]
mod doc_pages;
