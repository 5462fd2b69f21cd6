//! Many selecting senders and receivers, with timeouts, account for every message exactly once.

use std::time::Duration;

use fastrand::Rng;
use greenstack::chan::{Receiver, Select, Sender, after};
use greenstack::{select, sleep, yield_now};

use crate::channel;
use crate::common::{Drops, Env, Token, in_every_setting, join_all};

in_every_setting!(
    every_message_arrives_once_on_rendezvous_channels,
    every_message_arrives_once_on_mixed_channels,
);

const SENDERS: usize = 5;
const RECEIVERS: usize = 5;
const EACH: usize = 2000;

type Message = (usize, Token);

fn timeout(rng: &mut Rng) -> Duration {
    Duration::from_micros(rng.u64(..60))
}

/// Now and then stays away for long enough that the other side times out.
fn dawdle(rng: &mut Rng) {
    match rng.u8(..40) {
        0 => sleep(timeout(rng) * 3),
        1..4 => yield_now(),
        _ => {}
    }
}

/// Tries once to send, in a random way. Gives the message back if it was not sent.
fn offer(txs: &[Sender<Message>; 3], message: Message, rng: &mut Rng) -> Option<Message> {
    let any = &txs[rng.usize(..3)];
    match rng.u8(..6) {
        0 => any.try_send(message).err().map(|e| e.into_inner()),
        1 => {
            let result = any.send_timeout(message, timeout(rng));
            result.err().map(|e| e.into_inner())
        }
        2 => {
            let mut set = Select::new();
            for tx in txs {
                set.send(tx);
            }
            let Ok(operation) = set.select_timeout(timeout(rng)) else {
                return Some(message);
            };
            dawdle(rng);
            let tx = &txs[operation.index()];
            operation.send(tx, message).unwrap();
            None
        }
        3 => select! {
            send(any, {
                dawdle(rng);
                if rng.bool() {
                    return Some(message);
                }
                message
            }) -> sent => sent.err().map(|e| e.0),
        },
        _ => select! {
            send(txs[0], message) -> sent => sent.err().map(|e| e.0),
            send(txs[1], message) -> sent => sent.err().map(|e| e.0),
            send(txs[2], message) -> sent => sent.err().map(|e| e.0),
            default(timeout(rng)) => Some(message),
        },
    }
}

/// Tries once to receive, in a random way.
fn poll(rxs: &[Receiver<Message>; 3], rng: &mut Rng) -> Option<Message> {
    let any = &rxs[rng.usize(..3)];
    let mut set = Select::new();
    for rx in rxs {
        set.recv(rx);
    }
    match rng.u8(..7) {
        0 => any.try_recv().ok(),
        1 => any.recv_timeout(timeout(rng)).ok(),
        2 => {
            let operation = set.select_timeout(timeout(rng)).ok()?;
            dawdle(rng);
            let rx = &rxs[operation.index()];
            operation.recv(rx).ok()
        }
        3 => rxs[set.ready_timeout(timeout(rng)).ok()?].try_recv().ok(),
        4 => select! {
            recv(rxs[0]) -> message => message.ok(),
            recv(rxs[1]) -> message => message.ok(),
            recv(rxs[2]) -> message => message.ok(),
        },
        _ => select! {
            recv(rxs[0]) -> message => message.ok(),
            recv(any) -> message => message.ok(),
            recv(after(timeout(rng))) -> _ => None,
            default(timeout(rng)) => None,
        },
    }
}

fn stress(env: &Env, capacities: [Option<usize>; 3]) {
    let drops = Drops::default();
    let ends = capacities.map(channel);
    let senders = Vec::from_iter((0..SENDERS).map(|id| {
        let (txs, drops) = (ends.each_ref().map(|end| end.0.clone()), drops.clone());
        env.spawn(move || {
            let mut rng = Rng::with_seed(id as u64);
            for n in id * EACH..(id + 1) * EACH {
                let mut unsent = Some((n, drops.token()));
                while let Some(message) = unsent {
                    dawdle(&mut rng);
                    unsent = offer(&txs, message, &mut rng);
                }
            }
        })
    }));
    let receivers = Vec::from_iter((0..RECEIVERS).map(|id| {
        let rxs = ends.each_ref().map(|end| end.1.clone());
        env.spawn(move || {
            let mut rng = Rng::with_seed((SENDERS + id) as u64);
            let mut received = Vec::new();
            loop {
                dawdle(&mut rng);
                received.extend(poll(&rxs, &mut rng).map(|message| message.0));
                match rxs[0].try_recv() {
                    Ok(message) => received.push(message.0),
                    Err(error) if error.is_disconnected() => break,
                    Err(_) => {}
                }
            }
            received.extend(rxs.iter().flatten().map(|message| message.0));
            received
        })
    }));
    drop(ends);

    join_all(senders);
    let mut received = join_all(receivers).concat();
    received.sort_unstable();
    assert!(received.into_iter().eq(0..SENDERS * EACH));
    assert_eq!(drops.count(), SENDERS * EACH);
}

fn every_message_arrives_once_on_rendezvous_channels(env: &Env) {
    stress(env, [Some(0); 3]);
}

fn every_message_arrives_once_on_mixed_channels(env: &Env) {
    stress(env, [Some(0), Some(1), Some(4)]);
    stress(env, [Some(2), None, Some(0)]);
}
