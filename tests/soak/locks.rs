//! Scenarios for the primitives of `greenstack::sync`.

use std::sync::Arc;

use greenstack::scope;
use greenstack::sync::{Barrier, Condvar, Mutex, Once, PoisonError, RwLock, WaitGroup};

use crate::round::{Actor, fail};

#[derive(Default)]
struct Bank {
    /// Shared by transfers, and taken exclusively by an audit.
    open: RwLock<()>,
    accounts: [Mutex<i64>; 3],
}

/// Money that has left one account. It arrives even if the transfer unwinds.
struct InTransit<'a>(&'a mut i64, i64);

impl Drop for InTransit<'_> {
    fn drop(&mut self) {
        *self.0 += self.1;
    }
}

fn despite_poison<G>(result: Result<G, PoisonError<G>>) -> G {
    result.unwrap_or_else(PoisonError::into_inner)
}

impl Bank {
    fn transfer(&self, actor: &mut Actor) {
        let _open = despite_poison(self.open.read());
        let (from, to) = actor.pick(&[(0, 1), (0, 2), (1, 2)]);
        let mut from = despite_poison(self.accounts[from].lock());
        actor.dawdle();
        let mut to = despite_poison(self.accounts[to].lock());
        let amount = actor.rng.i64(-99..99);
        *from -= amount;
        let _money = InTransit(&mut to, amount);
        actor.dawdle();
        if actor.one_in(300) {
            fail();
        }
    }

    fn audit(&self, actor: &mut Actor) {
        let _closed = despite_poison(self.open.write());
        let mut total = 0;
        for account in &self.accounts {
            total += *despite_poison(account.lock());
            actor.dawdle();
        }
        assert_eq!(total, 0, "a lock let two tasks in");
    }
}

/// Tasks move money under nested locks, and some panic while they hold them.
pub fn bank(mut actor: Actor) {
    let (group, bank) = (WaitGroup::new(), Arc::new(Bank::default()));
    for _ in 0..actor.rng.u8(2..8) {
        let bank = bank.clone();
        actor.start(&group, move |mut actor| {
            for _ in 0..actor.rng.u8(..100) {
                if actor.one_in(10) {
                    bank.audit(&mut actor);
                } else {
                    bank.transfer(&mut actor);
                }
            }
        });
    }
    group.wait();
    bank.audit(&mut actor);
}

/// Scoped goroutines take turns through a condition variable, and meet after each lap.
pub fn phases(mut actor: Actor) {
    let (party, laps) = (actor.rng.usize(1..6), actor.rng.usize(1..12));
    let (turn, changed) = (Mutex::new(0), Condvar::new());
    let (setup, meeting) = (Once::new(), Barrier::new(party));
    let play = |seat: usize, mut actor: Actor| {
        setup.call_once(|| greenstack::sleep(actor.moment()));
        for lap in 0..laps {
            let mut turn = turn.lock().unwrap();
            while *turn != lap * party + seat {
                turn = if actor.rng.bool() {
                    changed.wait(turn).unwrap()
                } else {
                    changed.wait_timeout(turn, actor.moment()).unwrap().0
                };
            }
            actor.dawdle();
            *turn += 1;
            drop(turn);
            changed.notify_all();
            meeting.wait();
        }
    };
    scope(|s| {
        for seat in 0..party {
            let actor = actor.fork();
            s.go(move || play(seat, actor));
        }
    });
    assert_eq!(turn.into_inner().unwrap(), party * laps);
}
