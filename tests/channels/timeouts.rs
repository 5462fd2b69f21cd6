//! Operations with a timeout or a deadline.

use std::time::{Duration, Instant};

use greenstack::chan::{RecvTimeoutError, Select, SendTimeoutError, bounded};
use greenstack::select;

use crate::common::{Env, LONG, in_every_setting, ms, settle};
use crate::{CAPACITIES, channel, full};

in_every_setting!(
    a_receive_waits_out_its_time,
    a_send_waits_out_its_time_and_gets_the_message_back,
    a_ready_operation_beats_an_expired_deadline,
    a_partner_ends_the_wait,
    disconnection_ends_the_wait,
    the_longest_timeout_waits_for_a_partner,
    a_cancelled_timeout_does_not_end_a_later_wait,
    a_timeout_racing_a_send_loses_nothing,
);

fn a_receive_waits_out_its_time(_: &Env) {
    for capacity in CAPACITIES {
        let (_tx, rx) = channel::<u8>(capacity);
        let start = Instant::now();
        assert_eq!(rx.recv_timeout(ms(5)), Err(RecvTimeoutError::Timeout));
        assert!(start.elapsed() >= ms(5));
        let deadline = Instant::now() + ms(5);
        assert_eq!(rx.recv_deadline(deadline), Err(RecvTimeoutError::Timeout));
        assert!(Instant::now() >= deadline);
    }
}

fn a_send_waits_out_its_time_and_gets_the_message_back(_: &Env) {
    for capacity in [0, 1, 5] {
        let (tx, rx) = full(capacity);
        let start = Instant::now();
        assert_eq!(tx.send_timeout(8, ms(5)), Err(SendTimeoutError::Timeout(8)));
        assert!(start.elapsed() >= ms(5));
        let deadline = Instant::now() + ms(5);
        let result = tx.send_deadline(9, deadline);
        assert_eq!(result, Err(SendTimeoutError::Timeout(9)));
        assert!(Instant::now() >= deadline);
        assert!(rx.try_iter().eq(0..capacity));
    }
}

fn a_ready_operation_beats_an_expired_deadline(_: &Env) {
    let past = Instant::now();
    let (tx, rx) = bounded(1);
    assert_eq!(tx.send_deadline(1, past), Ok(()));
    assert_eq!(tx.send_deadline(2, past), Err(SendTimeoutError::Timeout(2)));
    assert_eq!(rx.recv_timeout(Duration::ZERO), Ok(1));
    assert_eq!(rx.recv_deadline(past), Err(RecvTimeoutError::Timeout));
    drop(tx);
    assert_eq!(rx.recv_deadline(past), Err(RecvTimeoutError::Disconnected));
}

fn a_partner_ends_the_wait(env: &Env) {
    for capacity in CAPACITIES {
        let (tx, rx) = channel(capacity);
        let sender = env.spawn(move || (0..200).for_each(|n| tx.send_timeout(n, LONG).unwrap()));
        (0..200).for_each(|n| assert_eq!(rx.recv_timeout(LONG), Ok(n)));
        sender.join();
    }
}

fn disconnection_ends_the_wait(env: &Env) {
    for capacity in [0, 1] {
        let (tx, blocked_rx) = channel::<u8>(Some(capacity));
        let (blocked_tx, rx) = full(capacity);
        let receiver = env.spawn(move || blocked_rx.recv_timeout(LONG));
        let sender = env.spawn(move || blocked_tx.send_timeout(7, LONG));
        settle();
        drop((tx, rx));
        assert_eq!(receiver.join(), Err(RecvTimeoutError::Disconnected));
        assert_eq!(sender.join(), Err(SendTimeoutError::Disconnected(7)));
    }
}

fn the_longest_timeout_waits_for_a_partner(env: &Env) {
    // The second fits in an `Instant` but not in 64 bits of nanoseconds.
    for forever in [Duration::MAX, Duration::from_secs(1 << 40)] {
        let (tx, rx) = bounded(0);
        let (back_tx, back_rx) = bounded(0);
        let waiter = env.spawn(move || {
            assert_eq!(rx.recv_timeout(forever), Ok(0));
            select! {
                recv(rx) -> n => assert_eq!(n, Ok(1)),
                default(forever) => panic!("timed out"),
            }
            let mut set = Select::new();
            set.recv(&rx);
            assert_eq!(set.ready_timeout(forever), Ok(0));
            assert_eq!(rx.recv(), Ok(2));
            assert_eq!(set.select_timeout(forever).unwrap().recv(&rx), Ok(3));
            back_tx.send_timeout(4, forever).unwrap();
        });
        for n in 0..4 {
            settle();
            tx.send(n).unwrap();
        }
        settle();
        assert_eq!(back_rx.recv(), Ok(4));
        waiter.join();
    }
}

fn a_cancelled_timeout_does_not_end_a_later_wait(env: &Env) {
    let (tx, rx) = bounded(0);
    let receiver = env.spawn(move || {
        while rx.recv_timeout(ms(20)).is_err() {}
        rx.recv_timeout(LONG)
    });
    tx.send(1).unwrap();
    greenstack::sleep(ms(50));
    tx.send(2).unwrap();
    assert_eq!(receiver.join(), Ok(2));
}

fn a_timeout_racing_a_send_loses_nothing(env: &Env) {
    for capacity in [0, 0, 1, 1] {
        let (tx, rx) = bounded(capacity);
        let sender = env.spawn(move || {
            let sent = |&n: &u64| match tx.send_timeout(n, Duration::from_micros(n % 40)) {
                Ok(()) => true,
                Err(error) => {
                    assert_eq!(error, SendTimeoutError::Timeout(n));
                    false
                }
            };
            Vec::from_iter((0..500).filter(sent))
        });
        let mut received = Vec::new();
        for round in 0.. {
            match rx.recv_timeout(Duration::from_micros(round % 30)) {
                Ok(n) if n % 4 == 0 => {
                    received.push(n);
                    greenstack::sleep(Duration::from_micros(20));
                }
                Ok(n) => received.push(n),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        assert_eq!(received, sender.join());
    }
}
