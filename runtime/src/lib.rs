//! The stacks, scheduler and generators behind the greenstack crate.

#[doc(hidden)]
pub mod handle;

#[doc(hidden)]
pub mod settings;

mod arch;

#[doc(hidden)]
pub mod stack;

#[doc(hidden)]
pub mod unwinding;

pub mod generator;
