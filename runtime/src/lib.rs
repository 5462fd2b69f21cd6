//! The stacks, scheduler and generators behind the greenstack crate.
