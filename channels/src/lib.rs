//! The channels, select and locks behind the greenstack crate.
