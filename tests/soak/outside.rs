//! Scenarios that wait for something outside the runtime, or look at it from within.

use greenstack::{blocking, scope};

use crate::ledger::Message;
use crate::round::Actor;

/// Goroutines lend a message to a helper thread, and get another back.
pub fn blocking_calls(mut actor: Actor) {
    scope(|s| {
        for _ in 0..actor.rng.u8(1..4) {
            let mut actor = actor.fork();
            s.go(move || {
                for _ in 0..actor.rng.u8(..8) {
                    let (given, pause) = (Message::new(), actor.moment());
                    given.receipt().settle(true);
                    drop(blocking(move || {
                        std::thread::sleep(pause);
                        given.received();
                        Message::new()
                    }));
                    actor.dawdle();
                }
            });
        }
    });
}

/// Two goroutines count in turns over loopback, one of them with timeouts.
#[cfg(feature = "net")]
pub fn datagrams(mut actor: Actor) {
    use std::io::ErrorKind::{TimedOut, WouldBlock};

    use greenstack::net::UdpSocket;

    let [near, far] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    near.connect(far.local_addr().unwrap()).unwrap();
    far.connect(near.local_addr().unwrap()).unwrap();
    let timeout = Some(actor.moment()).filter(|timeout| !timeout.is_zero());
    near.set_read_timeout(timeout).unwrap();
    let expect = |socket: &UdpSocket, n: u8| {
        let mut byte = [0];
        while let Err(error) = socket.recv(&mut byte) {
            assert!(matches!(error.kind(), WouldBlock | TimedOut), "{error}");
        }
        assert_eq!(byte, [n]);
    };
    let turns = actor.rng.u8(..40);
    scope(|s| {
        s.go(|| {
            for n in 0..turns {
                expect(&far, n);
                far.send(&[n]).unwrap();
            }
        });
        for n in 0..turns {
            near.send(&[n]).unwrap();
            actor.dawdle();
            expect(&near, n);
        }
    });
}

/// Takes dumps and metrics while the other scenarios run.
pub fn inspect(mut actor: Actor) {
    for _ in 0..actor.rng.u8(1..6) {
        greenstack::sleep(actor.moment());
        drop(greenstack::dump());
        let metrics = greenstack::metrics();
        assert!((1..=metrics.spawns).contains(&(metrics.goroutines as u64)));
    }
}
