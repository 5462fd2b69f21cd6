//! Looking at runtimes and tasks from outside, for the tracer and for dumps.

mod backtrace;
mod pins;
mod runtimes;
mod stacks;
mod tasks;
mod threads;

pub use self::backtrace::Backtrace;
pub use pins::{Pinned, Pins, condemn, pin};
pub use runtimes::{Collector, RuntimeRef, set_collector};
pub(crate) use runtimes::{enrol, new_collector};
pub use stacks::{call_on_stack, scrub_stack};
pub(crate) use stacks::{scrub_caught_exception, scrub_exiting_thread, thread_stack};
pub use tasks::{State, TaskRef};
pub use threads::{ServiceThread, os_thread, service_thread, service_threads, threads};
