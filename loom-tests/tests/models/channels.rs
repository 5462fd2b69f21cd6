//! Send, receive and drop on each kind of channel, and what can cut a wait short.

use std::sync::Arc;
use std::time::Duration;

use greenstack::chan::{self, Receiver, RecvTimeoutError, Sender};
use greenstack::{go, run, wait};

use crate::support::{Drops, EXHAUSTIVE, Parcel, check, check_outcomes};

const SECOND: Duration = Duration::from_secs(1);

type Open = fn() -> (Sender<Parcel>, Receiver<Parcel>);

/// Makes a test of `model` for each kind of channel.
macro_rules! for_each_kind {
    ($($model:ident),*) => {$(
        mod $model {
            #[test]
            fn rendezvous() {
                super::$model(|| super::chan::bounded(0));
            }

            #[test]
            fn bounded() {
                super::$model(|| super::chan::bounded(1));
            }

            #[test]
            fn unbounded() {
                super::$model(super::chan::unbounded);
            }
        }
    )*};
}

for_each_kind!(
    messages_arrive_in_order_and_then_the_disconnection,
    a_send_against_the_last_receivers_drop_loses_nothing,
    two_receivers_share_one_message,
    a_receive_that_times_out_takes_nothing,
    a_condemned_receiver_takes_nothing
);

fn messages_arrive_in_order_and_then_the_disconnection(open: Open) {
    check(Some(5), move || {
        let ((tx, rx), drops) = (open(), Drops::default());
        let sender = drops.clone();
        go(move || (0..2).for_each(|label| tx.send(sender.parcel(label)).unwrap()));
        assert!(rx.iter().map(Parcel::open).eq([0, 1]));
        assert_eq!(drops.count(), 2);
    });
}

fn a_send_against_the_last_receivers_drop_loses_nothing(open: Open) {
    check(EXHAUSTIVE, move || {
        let ((tx, rx), drops) = (open(), Drops::default());
        let receiver = go(move || drop(rx));
        let sent = [0, 1].map(|label| tx.send(drops.parcel(label)).is_ok());
        assert_ne!(sent, [false, true]);
        receiver.join().unwrap();
        assert_eq!(drops.count(), 2);
    });
}

fn two_receivers_share_one_message(open: Open) {
    check_outcomes(Some(3), [[Some(7), None], [None, Some(7)]], move || {
        let (tx, rx) = open();
        let receivers = [rx.clone(), rx].map(|rx| go(move || rx.recv().ok().map(Parcel::open)));
        tx.send(Drops::default().parcel(7)).unwrap();
        drop(tx);
        receivers.map(|receiver| receiver.join().unwrap())
    });
}

fn a_receive_that_times_out_takes_nothing(open: Open) {
    check_outcomes(EXHAUSTIVE, [false, true], move || {
        let (tx, rx) = open();
        go(move || tx.send(Drops::default().parcel(7)).unwrap());
        let first = rx.recv_timeout(SECOND);
        let timed_out = matches!(first, Err(RecvTimeoutError::Timeout));
        assert_eq!(first.or_else(|_| rx.recv()).map(Parcel::open), Ok(7));
        timed_out
    });
}

/// The tracer's verdict against a send: the message goes to the receiver or stays in the channel.
fn a_condemned_receiver_takes_nothing(open: Open) {
    check_outcomes(Some(3), [false, true], move || {
        let (tx, rx) = open();
        let (theirs, parcel) = (rx.clone(), Drops::default().parcel(7));
        let receiver = go(move || theirs.recv().map(Parcel::open));
        go(move || tx.send(parcel).unwrap());
        receiver.condemn();
        let received = receiver.join().ok();
        let left = rx.recv().ok().map(Parcel::open);
        assert_eq!(received.map(Result::unwrap).xor(left), Some(7));
        received.is_some()
    });
}

#[test]
fn a_send_that_times_out_delivers_nothing() {
    check_outcomes(EXHAUSTIVE, [(false, false), (true, true)], || {
        let ((tx, rx), drops) = (chan::bounded::<Parcel>(0), Drops::default());
        let receiver = go(move || rx.recv().is_ok());
        let sent = tx.send_timeout(drops.parcel(7), SECOND).is_ok();
        drop(tx);
        let received = receiver.join().unwrap();
        assert_eq!(drops.count(), 1);
        (sent, received)
    });
}

#[test]
fn a_future_is_woken_by_a_send() {
    check(Some(5), || {
        let (tx, rx) = chan::bounded(0);
        go(move || tx.send(Drops::default().parcel(7)).unwrap());
        assert_eq!(wait(rx.recv_async()).map(Parcel::open), Ok(7));
    });
}

#[test]
fn shutdown_drops_the_message_of_a_blocked_sender() {
    check(EXHAUSTIVE, || {
        let ((tx, rx), drops) = (chan::bounded(0), Drops::default());
        let (tx, parcel) = (Arc::new(tx), drops.parcel(7));
        let theirs = Arc::clone(&tx);
        let sender = run(|| go(move || theirs.send(parcel).is_ok()));
        assert!(sender.join().unwrap_err().is_cancelled());
        assert_eq!(drops.count(), 1);
        assert!(rx.try_recv().is_err());
    });
}
