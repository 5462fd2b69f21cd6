//! Scenarios that move messages through channels in every way there is.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use greenstack::chan::{self, Receiver, RecvTimeoutError, Select, Sender, TryRecvError};
use greenstack::sync::WaitGroup;
use greenstack::{generator, select, wait};

use crate::ledger::Message;
use crate::round::{Actor, fail};

pub fn channel(actor: &mut Actor) -> (Sender<Message>, Receiver<Message>) {
    actor
        .pick(&[Some(0), Some(0), Some(1), Some(7), None])
        .map_or_else(chan::unbounded, chan::bounded)
}

/// Producers and consumers share two channels. Some of each panic, but one consumer stays.
pub fn many_to_many(mut actor: Actor) {
    let group = WaitGroup::new();
    let ((left_tx, left_rx), (right_tx, right_rx)) = (channel(&mut actor), channel(&mut actor));
    for _ in 0..actor.rng.u8(1..6) {
        let senders = [left_tx.clone(), right_tx.clone()];
        actor.start(&group, move |actor| produce(actor, senders));
    }
    for n in 0..actor.rng.u8(1..6) {
        let receivers = vec![left_rx.clone(), right_rx.clone()];
        actor.start(&group, move |actor| consume(actor, receivers, n > 0));
    }
    drop((left_tx, left_rx, right_tx, right_rx));
    group.wait();
}

fn produce(mut actor: Actor, mut senders: [Sender<Message>; 2]) {
    for _ in 0..actor.rng.u32(..200) {
        actor.rng.shuffle(&mut senders);
        let [one, other] = &senders;
        let message = Message::new();
        let receipt = message.receipt();
        let sent = match actor.rng.u8(..8) {
            0 => one.send(message).is_ok(),
            1 => one.clone().send(message).is_ok(),
            2 => one.try_send(message).is_ok(),
            3 => one.send_timeout(message, actor.moment()).is_ok(),
            4 => select! {
                send(one, message) -> result => result.is_ok(),
                send(other, message) -> result => result.is_ok(),
            },
            5 => select! {
                send(one, { actor.dawdle(); message }) -> result => result.is_ok(),
                recv(chan::after(actor.moment())) -> _ => false,
            },
            6 => wait(one.send_async(message)).is_ok(),
            _ => select! {
                send(one, if actor.one_in(50) { fail() } else { message }) -> result => result.is_ok(),
                default(actor.moment()) => false,
            },
        };
        receipt.settle(sent);
        actor.dawdle();
    }
}

/// Receives until every channel has closed. Each wait with no timeout covers all that are open.
fn consume(mut actor: Actor, mut open: Vec<Receiver<Message>>, may_fail: bool) {
    while !open.is_empty() {
        actor.rng.shuffle(&mut open);
        let (first, last) = (&open[0], open.len() - 1);
        // The channel, and its message or `None` if it has closed.
        let (index, message) = match actor.rng.u8(..9) {
            0 => match first.try_recv() {
                Err(TryRecvError::Empty) => continue,
                result => (0, result.ok()),
            },
            1 => match first.recv_timeout(actor.moment()) {
                Err(RecvTimeoutError::Timeout) => continue,
                result => (0, result.ok()),
            },
            2 => select! {
                recv(first) -> result => (0, result.ok()),
                recv(open[last]) -> result => (last, result.ok()),
                default(actor.moment()) => continue,
            },
            3 => generator::scoped(
                |y| y.yield_(select_any(&open)),
                |results| results.next().unwrap(),
            ),
            4 if last == 0 => (0, first.recv().ok()),
            5 if last == 0 => (0, wait(first.recv_async()).ok()),
            // Others may see the channel close while a future has its last message.
            6 if !may_fail => match poll_briefly(&mut actor, first.recv_async()) {
                Poll::Ready(result) => (0, result.ok()),
                Poll::Pending => continue,
            },
            7 => {
                let index = watching(&open).ready();
                match open[index].try_recv() {
                    Err(TryRecvError::Empty) => continue,
                    result => (index, result.ok()),
                }
            }
            _ => select_any(&open),
        };
        match message {
            Some(message) => message.received(),
            None => drop(open.swap_remove(index)),
        }
        if may_fail && actor.one_in(200) {
            fail();
        }
        actor.dawdle();
    }
}

/// Polls `future` once, and drops it a moment later.
fn poll_briefly<F: Future>(actor: &mut Actor, future: F) -> Poll<F::Output> {
    let mut future = pin!(future);
    let outcome = future
        .as_mut()
        .poll(&mut Context::from_waker(Waker::noop()));
    actor.dawdle();
    outcome
}

fn watching(receivers: &[Receiver<Message>]) -> Select<'_> {
    let mut select = Select::new();
    for receiver in receivers {
        select.recv(receiver);
    }
    select
}

fn select_any(receivers: &[Receiver<Message>]) -> (usize, Option<Message>) {
    let operation = watching(receivers).select();
    let index = operation.index();
    (index, operation.recv(&receivers[index]).ok())
}

/// A long run between two tasks, so that the channel's lock becomes biased, with a third breaking in.
pub fn ping_pong(mut actor: Actor) {
    let group = WaitGroup::new();
    let (tx, rx) = channel(&mut actor);
    for (count, pause) in [(actor.rng.u32(..3000), false), (actor.rng.u32(..8), true)] {
        let tx = tx.clone();
        actor.start(&group, move |mut actor| {
            for _ in 0..count {
                if pause {
                    greenstack::sleep(actor.moment());
                }
                let message = Message::new();
                message.receipt().settle(tx.send(message).is_ok());
            }
        });
    }
    drop(tx);
    rx.into_iter().for_each(Message::received);
    group.wait();
}
