//! Random sequences of non-blocking operations give the same results as in crossbeam-channel.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::common::{Env, in_every_setting};

in_every_setting!(results_match_crossbeam);

const CHANNELS: usize = 3;

/// One operation on one channel.
#[derive(Clone, Copy, Debug)]
enum Op {
    TrySend,
    SendTimeout,
    TryRecv,
    RecvTimeout,
    Drain(usize),
    CloneSender,
    CloneReceiver,
    DropSender,
    DropReceiver,
    Inspect,
    /// `select_biased!` over a send on this channel and a receive on the given one.
    Macro(usize),
    /// `Select::try_select` over both ends of every channel, starting from this one.
    Select,
    /// `Select::try_ready` over the same set.
    Ready,
}

fn op() -> impl Strategy<Value = Op> {
    prop_oneof![
        12 => Just(Op::TrySend),
        4 => Just(Op::SendTimeout),
        6 => Just(Op::TryRecv),
        3 => Just(Op::RecvTimeout),
        1 => (0..20_usize).prop_map(Op::Drain),
        1 => Just(Op::CloneSender),
        1 => Just(Op::CloneReceiver),
        1 => Just(Op::DropSender),
        1 => Just(Op::DropReceiver),
        6 => Just(Op::Inspect),
        4 => (0..CHANNELS).prop_map(Op::Macro),
        4 => Just(Op::Select),
        3 => Just(Op::Ready),
    ]
}

/// Defines `$name`, which plays a script on the channels at `$chan` and returns each result.
macro_rules! player {
    ($name:ident, $chan:path) => {
        fn $name(capacities: &[Option<usize>], script: &[(usize, Op)]) -> Vec<String> {
            use $chan::{Select, bounded, select_biased, unbounded};

            let ends = capacities.iter().map(|c| c.map_or_else(unbounded, bounded));
            let (mut txs, mut rxs): (Vec<_>, Vec<_>) =
                ends.map(|(tx, rx)| (vec![tx], vec![rx])).unzip();

            let play = |(n, &(at, op)): (usize, &(usize, Op))| {
                let (tx, rx) = (txs[at].last(), rxs[at].last());
                match op {
                    Op::TrySend => show(tx.map(|tx| {
                        let result = tx.try_send(n);
                        result.map_err(|e| (e.is_full(), e.into_inner()))
                    })),
                    Op::SendTimeout => show(tx.map(|tx| {
                        let result = tx.send_timeout(n, Duration::ZERO);
                        result.map_err(|e| (e.is_timeout(), e.into_inner()))
                    })),
                    Op::TryRecv => show(rx.map(|rx| rx.try_recv())),
                    Op::RecvTimeout => show(rx.map(|rx| rx.recv_timeout(Duration::ZERO))),
                    Op::Drain(most) => show(rx.map(|rx| Vec::from_iter(rx.try_iter().take(most)))),
                    Op::CloneSender => show(tx.cloned().map(|tx| txs[at].push(tx))),
                    Op::CloneReceiver => show(rx.cloned().map(|rx| rxs[at].push(rx))),
                    Op::DropSender => show(txs[at].pop()),
                    Op::DropReceiver => show(rxs[at].pop()),
                    // Without receivers, crossbeam's bounded channel still counts what was queued.
                    Op::Inspect => show(rx.map(|rx| {
                        let seen = tx.map(|tx| (tx.len(), tx.is_empty(), tx.is_full()));
                        (rx.len(), rx.is_empty(), rx.is_full(), rx.capacity(), seen)
                    })),
                    Op::Macro(other) => show(tx.zip(rxs[other].last()).map(|(tx, rx)| {
                        select_biased! {
                            send(tx, n) -> sent => show(sent.map_err(|e| e.0)),
                            recv(rx) -> message => show(message),
                            default => show("default"),
                        }
                    })),
                    Op::Select | Op::Ready => {
                        let mut set = Select::new_biased();
                        let mut ends = Vec::new();
                        for channel in (at..CHANNELS).chain(0..at) {
                            ends.extend(rxs[channel].last().map(|rx| (set.recv(rx), Ok(rx))));
                            ends.extend(txs[channel].last().map(|tx| (set.send(tx), Err(tx))));
                        }
                        if let Op::Ready = op {
                            return show(set.try_ready());
                        }
                        show(set.try_select().map(|chosen| match ends[chosen.index()] {
                            (index, Ok(rx)) => (index, show(chosen.recv(rx))),
                            (index, Err(tx)) => (index, show(chosen.send(tx, n))),
                        }))
                    }
                }
            };
            script.iter().enumerate().map(play).collect()
        }
    };
}

player!(play_on_greenstack, greenstack::chan);
player!(play_on_crossbeam, crossbeam_channel);

fn show(result: impl std::fmt::Debug) -> String {
    format!("{result:?}")
}

fn results_match_crossbeam(env: &Env) {
    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(env.setting as u64),
        failure_persistence: None,
        ..Config::default()
    });
    let capacities = vec(proptest::option::weighted(0.8, 0..10_usize), CHANNELS);
    let scripts = vec((0..CHANNELS, op()), 0..300);
    let outcome = runner.run(&(capacities, scripts), |(capacities, script)| {
        let expected = play_on_crossbeam(&capacities, &script);
        prop_assert_eq!(play_on_greenstack(&capacities, &script), expected);
        Ok(())
    });
    outcome.unwrap();
}
