//! What happens when the last handle of one side is dropped.

use greenstack::chan::{
    Receiver, RecvError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
    bounded, unbounded,
};

use crate::common::{Drops, Env, LONG, Setting, in_every_setting, join_all, on_drop, settle};
use crate::{CAPACITIES, channel, full};

in_every_setting!(
    every_kind_of_send_gets_its_message_back,
    every_kind_of_receive_fails,
    only_the_last_clone_disconnects,
    the_message_comes_before_the_disconnection,
    all_blocked_receivers_wake,
    all_blocked_senders_wake,
    a_panicking_sender_disconnects,
    queued_messages_drop_with_the_last_receiver,
    queued_requests_close_their_reply_channels,
    a_long_chain_of_channels_drops_without_recursion,
);

fn every_kind_of_send_gets_its_message_back(_: &Env) {
    for capacity in CAPACITIES {
        let (tx, _) = channel(capacity);
        assert_eq!(tx.send(1), Err(SendError(1)));
        assert_eq!(tx.try_send(2), Err(TrySendError::Disconnected(2)));
        let timed = tx.send_timeout(3, LONG);
        assert_eq!(timed, Err(SendTimeoutError::Disconnected(3)));
    }
}

fn every_kind_of_receive_fails(_: &Env) {
    for capacity in CAPACITIES {
        let (_, rx) = channel::<u8>(capacity);
        assert_eq!(rx.recv(), Err(RecvError));
        assert_eq!(rx.try_recv(), Err(TryRecvError::Disconnected));
        assert_eq!(rx.recv_timeout(LONG), Err(RecvTimeoutError::Disconnected));
    }
}

fn only_the_last_clone_disconnects(_: &Env) {
    let (tx, rx) = unbounded();
    let (tx2, rx2) = (tx.clone(), rx.clone());
    drop((tx, rx));
    assert_eq!(rx2.try_recv(), Err(TryRecvError::Empty));
    tx2.send(1).unwrap();
    drop(tx2);
    assert_eq!(rx2.clone().recv(), Ok(1));
    assert_eq!(rx2.recv(), Err(RecvError));
}

fn the_message_comes_before_the_disconnection(env: &Env) {
    for capacity in CAPACITIES {
        for n in 0..100 {
            let (tx, rx) = channel(capacity);
            let sender = env.spawn(move || tx.send(n));
            assert_eq!((rx.recv(), rx.recv()), (Ok(n), Err(RecvError)));
            sender.join().unwrap();
        }
    }
}

fn all_blocked_receivers_wake(env: &Env) {
    for capacity in CAPACITIES {
        let (tx, rx) = channel::<u8>(capacity);
        let receivers = vec![rx; 4].into_iter();
        let receivers = receivers.map(|rx| env.spawn(move || rx.recv())).collect();
        settle();
        drop(tx);
        assert_eq!(join_all(receivers), [Err(RecvError); 4]);
    }
}

fn all_blocked_senders_wake(env: &Env) {
    for capacity in [0, 1, 5] {
        let (tx, rx) = full(capacity);
        let senders = vec![tx; 4].into_iter().zip(10..);
        let senders = senders.map(|(tx, n)| env.spawn(move || tx.send(n)));
        let senders = senders.collect();
        settle();
        drop(rx);
        let returned = [10, 11, 12, 13].map(|n| Err(SendError(n)));
        assert_eq!(join_all(senders), returned);
    }
}

fn a_panicking_sender_disconnects(env: &Env) {
    for _ in 0..2 {
        let (tx, rx) = bounded(0);
        let sender = env.spawn(move || {
            tx.send(1).unwrap();
            panic!("the sender fails");
        });
        assert!(rx.iter().eq([1]));
        assert!(sender.try_join().is_err());
    }
}

fn queued_messages_drop_with_the_last_receiver(_: &Env) {
    for capacity in [Some(5), None] {
        let drops = Drops::default();
        let (tx, rx) = channel(capacity);
        (0..5).for_each(|_| tx.send(drops.token()).unwrap());
        drop(rx.clone());
        assert_eq!(drops.count(), 0);
        drop(rx);
        assert_eq!(drops.count(), 5);
        drop(tx);
        assert_eq!(drops.count(), 5);
    }
}

fn queued_requests_close_their_reply_channels(env: &Env) {
    for capacity in [Some(4), None] {
        let (requests, queue) = channel(capacity);
        let clients = (0..4).map(|_| {
            let (reply, answer) = bounded::<u8>(0);
            requests.send(reply).unwrap();
            env.spawn(move || answer.recv())
        });
        let clients = clients.collect();
        settle();
        drop(queue);
        assert_eq!(join_all(clients), [Err(RecvError); 4]);
    }
}

fn a_long_chain_of_channels_drops_without_recursion(_: &Env) {
    struct Link {
        _next: Receiver<Link>,
        _token: crate::common::Token,
    }

    let drops = Drops::default();
    let (_, mut head) = unbounded();
    for n in 0..100_000 {
        let (tx, rx) = channel([Some(1), None][n % 2]);
        let link = Link {
            _next: head,
            _token: drops.token(),
        };
        tx.send(link).unwrap();
        head = rx;
    }
    drop(head);
    assert_eq!(drops.count(), 100_000);
}

#[test]
fn a_cancelled_goroutine_drops_a_long_chain_whose_destructors_use_channels() {
    let drops = Drops::default();
    let tokens = drops.clone();
    Setting::OneWorker.run(move |_| {
        let (built, is_built) = unbounded();
        greenstack::go(move || {
            let (closed, _) = unbounded();
            let (_, mut _head) = unbounded::<Box<dyn Send>>();
            for _ in 0..3000 {
                let (tx, rx) = unbounded::<Box<dyn Send>>();
                let (closed, token) = (closed.clone(), tokens.token());
                let farewell = on_drop(move || drop(closed.send(token)));
                tx.send(Box::new((farewell, _head))).unwrap();
                _head = rx;
            }
            built.send(()).unwrap();
            greenstack::sleep(LONG);
        });
        is_built.recv().unwrap();
    });
    assert_eq!(drops.count(), 3000);
}
