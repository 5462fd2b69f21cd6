//! Sending, receiving, iterating, and what a handle says about its channel.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use greenstack::chan::{TryRecvError, TrySendError, bounded, unbounded};

use crate::common::{Env, in_every_setting, join_all, settle, wait_until};
use crate::{CAPACITIES, channel, full};

in_every_setting!(
    messages_arrive_in_order,
    each_message_reaches_one_of_many_receivers,
    a_send_waits_for_room,
    blocked_senders_all_get_through,
    try_send_meets_a_waiting_receiver,
    try_recv_meets_a_waiting_sender,
    a_rendezvous_channel_holds_nothing,
    length_follows_the_buffer_as_it_wraps,
    an_unbounded_channel_is_never_full,
    length_stays_within_capacity_under_load,
    clones_share_a_channel,
    try_iter_stops_at_an_empty_channel_and_resumes,
    blocking_iterators_end_at_disconnection,
    a_request_carries_its_reply_channel,
);

fn messages_arrive_in_order(env: &Env) {
    for capacity in CAPACITIES {
        // Twice, so that in the mixed setting the sender is once a thread and once a goroutine.
        for _ in 0..2 {
            let (tx, rx) = channel(capacity);
            let sender = env.spawn(move || (0..1000).for_each(|n| tx.send(n).unwrap()));
            assert!(rx.iter().eq(0..1000));
            sender.join();
        }
    }
}

fn each_message_reaches_one_of_many_receivers(env: &Env) {
    const EACH: usize = 400;
    for capacity in CAPACITIES {
        let (tx, rx) = channel(capacity);
        let senders = (0..3).map(|id| {
            let tx = tx.clone();
            env.spawn(move || (0..EACH).for_each(|n| tx.send(id * EACH + n).unwrap()))
        });
        let senders = senders.collect();
        let receivers = (0..3).map(|_| {
            let rx = rx.clone();
            env.spawn(move || Vec::from_iter(rx))
        });
        let receivers = receivers.collect();
        drop(tx);
        join_all(senders);

        let received = join_all(receivers);
        for (messages, id) in received.iter().flat_map(|m| [(m, 0), (m, 1), (m, 2)]) {
            assert!(messages.iter().filter(|&n| n / EACH == id).is_sorted());
        }
        let mut all = received.concat();
        all.sort_unstable();
        assert!(all.into_iter().eq(0..3 * EACH));
    }
}

fn a_send_waits_for_room(env: &Env) {
    for capacity in [0, 1, 5] {
        let (tx, rx) = full(capacity);
        assert_eq!(tx.try_send(99), Err(TrySendError::Full(99)));
        let sent = Arc::new(AtomicBool::new(false));
        let flag = sent.clone();
        let sender = env.spawn(move || {
            tx.send(capacity).unwrap();
            flag.store(true, SeqCst);
        });
        settle();
        assert!(!sent.load(SeqCst));
        assert_eq!(rx.len(), capacity);
        assert_eq!(rx.recv(), Ok(0));
        sender.join();
        assert!(rx.iter().eq(1..=capacity));
    }
}

fn blocked_senders_all_get_through(env: &Env) {
    for capacity in [0, 2] {
        let (tx, rx) = full(capacity);
        let senders = (capacity..8).map(|n| {
            let tx = tx.clone();
            env.spawn(move || tx.send(n).unwrap())
        });
        let senders = senders.collect();
        drop(tx);
        settle();
        let mut received = Vec::from_iter(rx);
        received[capacity..].sort_unstable();
        assert!(received.into_iter().eq(0..8));
        join_all(senders);
    }
}

fn try_send_meets_a_waiting_receiver(env: &Env) {
    for _ in 0..2 {
        let (tx, rx) = bounded(0);
        assert_eq!(tx.try_send(1), Err(TrySendError::Full(1)));
        let receiver = env.spawn(move || rx.recv());
        wait_until(|| tx.try_send(2).is_ok());
        assert_eq!(receiver.join(), Ok(2));
    }
}

fn try_recv_meets_a_waiting_sender(env: &Env) {
    for _ in 0..2 {
        let (tx, rx) = bounded(0);
        assert_eq!(rx.try_recv(), Err(TryRecvError::Empty));
        let sender = env.spawn(move || tx.send(2));
        wait_until(|| rx.try_recv() == Ok(2));
        assert_eq!(sender.join(), Ok(()));
    }
}

fn a_rendezvous_channel_holds_nothing(env: &Env) {
    let (tx, rx) = bounded(0);
    let sender = env.spawn(move || tx.send(1));
    settle();
    assert_eq!((rx.len(), rx.capacity()), (0, Some(0)));
    assert!(rx.is_empty() && rx.is_full());
    assert_eq!(rx.recv(), Ok(1));
    sender.join().unwrap();
}

fn length_follows_the_buffer_as_it_wraps(_: &Env) {
    let (tx, rx) = bounded(7);
    assert_eq!((tx.capacity(), rx.capacity()), (Some(7), Some(7)));
    let check = |len: usize| {
        let expected = (len, len == 0, len == 7);
        assert_eq!((tx.len(), tx.is_empty(), tx.is_full()), expected);
        assert_eq!((rx.len(), rx.is_empty(), rx.is_full()), expected);
    };
    for depth in (0..=7).cycle().take(40) {
        for n in 0..depth {
            tx.send(n).unwrap();
            check(n + 1);
        }
        for n in 0..depth {
            assert_eq!(rx.recv(), Ok(n));
            check(depth - n - 1);
        }
    }
}

fn an_unbounded_channel_is_never_full(_: &Env) {
    let (tx, rx) = unbounded();
    assert_eq!((tx.capacity(), rx.capacity()), (None, None));
    // Taking one for every three sent makes the buffer grow while it is wrapped around.
    for n in 0..30_000 {
        tx.try_send(n).unwrap();
        if n % 3 == 2 {
            assert_eq!(rx.recv(), Ok(n / 3));
        }
    }
    assert!(!tx.is_full() && !rx.is_full());
    assert_eq!(tx.len(), 20_000);
    assert!(rx.try_iter().eq(10_000..30_000));
}

fn length_stays_within_capacity_under_load(env: &Env) {
    let (tx, rx) = bounded(3);
    let sender = env.spawn(move || {
        for n in 0..2000 {
            tx.send(n).unwrap();
            assert!(tx.len() <= 3);
        }
    });
    assert_eq!(rx.iter().inspect(|_| assert!(rx.len() <= 3)).count(), 2000);
    sender.join();
}

fn clones_share_a_channel(_: &Env) {
    for capacity in CAPACITIES {
        let (tx, rx) = channel::<u8>(capacity);
        let (other_tx, other_rx) = channel(capacity);
        assert!(tx.same_channel(&tx.clone()) && rx.same_channel(&rx.clone()));
        assert!(!tx.same_channel(&other_tx) && !rx.same_channel(&other_rx));
    }
}

fn try_iter_stops_at_an_empty_channel_and_resumes(_: &Env) {
    let (tx, rx) = full(3);
    let mut items = rx.try_iter();
    assert!(items.by_ref().eq(0..3));
    tx.send(3).unwrap();
    assert_eq!(items.next(), Some(3));
    assert_eq!(items.next(), None);
}

fn blocking_iterators_end_at_disconnection(env: &Env) {
    let (tx, rx) = bounded(0);
    let sender = env.spawn(move || (0..6).for_each(|n| tx.send(n).unwrap()));
    assert!(rx.iter().take(2).eq(0..2));
    assert!((&rx).into_iter().take(2).eq(2..4));
    let mut rest = rx.into_iter();
    assert!(rest.by_ref().eq(4..6));
    assert_eq!(rest.next(), None);
    sender.join();
}

fn a_request_carries_its_reply_channel(env: &Env) {
    let (requests, queue) = bounded::<(u32, greenstack::chan::Sender<u32>)>(0);
    let server = env.spawn(move || {
        for (n, reply) in queue {
            reply.send(n * n).unwrap();
        }
    });
    for n in 0..300 {
        let (reply, answer) = bounded(n as usize % 2);
        requests.send((n, reply)).unwrap();
        assert_eq!(answer.recv(), Ok(n * n));
    }
    drop(requests);
    server.join();
}
