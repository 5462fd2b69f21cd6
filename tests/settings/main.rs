//! The `GREENSTACK_` variables: what each accepts, and what it does to a running program.

#[path = "../common/mod.rs"]
mod common;

mod effects;
mod forms;
mod program;
#[cfg(target_os = "linux")]
mod tracer;
mod unknown;
