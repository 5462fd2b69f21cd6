//! The reachability tracer behind the greenstack crate.
