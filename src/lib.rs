//! Goroutines, channels and generators for stable Rust.

#[doc(inline)]
pub use greenstack_runtime::generator;
pub use greenstack_runtime::generator::{Abandoned, Generator, Yielder, generator};
