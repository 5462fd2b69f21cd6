//! What waits for the outside is live, and so is whatever waits for that.

use std::sync::mpsc;

use greenstack::{gc, go, wait};
use tokio::sync::oneshot;

use crate::common::*;

#[test]
fn futures_and_blocking_calls_are_live_to_the_tracer() {
    Setting::OneWorker.run(|_| {
        let (to_future, future) = oneshot::channel();
        let (to_call, call) = mpsc::channel();
        let waiter = go(|| wait(future));
        let caller = go(|| greenstack::blocking(move || call.recv()));
        settle();
        let report = gc::collect();
        assert!(report.leaks().is_empty() && report.suspects().is_empty());
        to_future.send(1).unwrap();
        to_call.send(2).unwrap();
        assert_eq!(waiter.join().unwrap(), Ok(1));
        assert_eq!(caller.join().unwrap(), Ok(2));
    });
}

#[cfg(feature = "net")]
#[test]
fn a_socket_wait_is_live_to_the_tracer_and_named_in_a_dump() {
    use std::io::{Read, Write};

    with_deadline(|| {
        let runtime = greenstack::Runtime::builder().procs(1).build().unwrap();
        let (mut near, mut far) = crate::net::pair();
        let (tx, rx) = greenstack::chan::bounded(0);
        let line = line!() + 1;
        runtime.go(move || tx.send(far.read(&mut [0]).unwrap()));
        let dependent = runtime.go(move || rx.recv());
        wait_until(|| runtime.dump().to_string().contains("read from a socket"));
        let site = format!("{}:{line}:40", file!());
        assert!(runtime.dump().to_string().contains(&site));
        let report = runtime.block_on(gc::collect);
        assert!(report.leaks().is_empty() && report.suspects().is_empty());
        near.write_all(b"!").unwrap();
        assert_eq!(dependent.join().unwrap(), Ok(1));
    });
}
