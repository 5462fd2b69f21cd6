//! Scenarios that start and end many goroutines and generators.

use greenstack::chan::{self, IntoChan};
use greenstack::{JoinError, generator, go, scope};

use crate::ledger::Message;
use crate::round::{Actor, fail};

/// A fork-join tree in which some leaves panic, and some block in a destructor while they do.
pub fn tree(mut actor: Actor) {
    let depth = actor.rng.u32(1..8);
    assert_eq!(count_leaves(actor, depth), 1 << depth);
}

struct SlowToDrop(Actor);

impl Drop for SlowToDrop {
    fn drop(&mut self) {
        greenstack::sleep(self.0.moment());
    }
}

fn count_leaves(mut actor: Actor, depth: u32) -> u32 {
    let _on_the_stack = Message::new();
    actor.dawdle();
    if depth == 0 {
        match actor.rng.u8(..16) {
            0 => fail(),
            1 => {
                let _blocks = SlowToDrop(actor);
                fail()
            }
            2 => {
                let captured = Message::new();
                drop(go(move || captured));
            }
            _ => {}
        }
        return 1;
    }

    let [left, right] = [actor.fork(), actor.fork()].map(|a| move || count_leaves(a, depth - 1));
    let results = if actor.rng.bool() {
        [go(left), go(right)].map(|child| child.join())
    } else {
        scope(|s| [s.go(left), s.go(right)].map(|child| child.join()))
    };
    let leaves = |result: Result<u32, JoinError>| match result {
        Ok(leaves) => leaves,
        Err(error) if error.is_panic() && depth == 1 => 1,
        // Shutdown has begun. Otherwise this reaches the round, which fails.
        Err(_) => fail(),
    };
    results.map(leaves).iter().sum()
}

/// Endless chains of generators and goroutines, each dropped after a few items.
pub fn abandoned_pipelines(mut actor: Actor) {
    for _ in 0..actor.rng.u8(1..10) {
        let source = (0..).map(|n: usize| (n, Message::new()));
        let mut items = source.into_chan(actor.rng.usize(..3));
        for _ in 0..actor.rng.u8(..4) {
            let mut stage = actor.fork();
            items = chan::generate(actor.rng.usize(..3), move |y| {
                let inner = generator(move |y| {
                    for item in items {
                        stage.dawdle();
                        y.yield_(item);
                    }
                });
                inner.for_each(|item| y.yield_(item));
            });
        }
        let wanted = actor.rng.usize(..40);
        let numbers = items.iter().take(wanted).map(|(n, _)| n);
        assert!(numbers.eq(0..wanted), "a pipeline lost or reordered items");
    }
}
