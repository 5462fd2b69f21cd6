//! Goroutines, channels and generators for stable Rust.
