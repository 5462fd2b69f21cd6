//! Replayable schedules and the virtual clock.

use std::collections::HashSet;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use greenstack::chan::{RecvTimeoutError, bounded, tick, unbounded};
use greenstack::sync::Mutex;
use greenstack::{Runtime, blocking, for_each_seed, go, now, scope, select, sleep, yield_now};

use crate::child::in_child_with;
use crate::common::{LONG, ms, panic_message, with_deadline};

fn seeded<T: Send + 'static>(seed: u64, test: impl FnOnce() -> T + Send + 'static) -> T {
    with_deadline(move || {
        Runtime::builder()
            .seed(seed)
            .build()
            .unwrap()
            .block_on(test)
    })
}

/// The order and virtual times of events in a program with many choices.
fn history() -> Vec<(u32, Duration)> {
    let (start, log) = (now(), Mutex::new(Vec::new()));
    let note = |event| log.lock().unwrap().push((event, now() - start));
    let ((left, lefts), (right, rights)) = (bounded(0), bounded(2));
    let ticks = tick(ms(3));
    scope(|s| {
        for who in 0..4 {
            let (left, right, note) = (&left, &right, &note);
            s.go(move || {
                for step in 0..10 {
                    select! { send(left, who) -> _ => (), send(right, who) -> _ => () }
                    sleep(ms(step % 3));
                    note(who);
                }
            });
        }
        let mut received = 0;
        while received < 40 {
            select! {
                recv(lefts) -> who => (note(10 + who.unwrap()), received += 1).0,
                recv(rights) -> who => (note(20 + who.unwrap()), received += 1).0,
                recv(ticks) -> _ => note(30),
            }
        }
    });
    log.into_inner().unwrap()
}

#[test]
fn the_same_seed_gives_the_same_schedule_and_others_give_others() {
    let mut schedules = HashSet::new();
    for seed in 0..10 {
        let first = seeded(seed, history);
        assert_eq!(first, seeded(seed, history));
        schedules.insert(first);
    }
    assert_eq!(schedules.len(), 10);
}

#[test]
fn an_hour_of_sleep_returns_at_once() {
    let slept = seeded(1, || {
        let start = now();
        sleep(LONG);
        let (_tx, rx) = bounded::<()>(0);
        assert_eq!(rx.recv_timeout(LONG), Err(RecvTimeoutError::Timeout));
        now() - start
    });
    assert!((LONG * 2..LONG * 2 + ms(1)).contains(&slept), "{slept:?}");
}

#[test]
fn the_clock_moves_under_a_goroutine_that_polls() {
    seeded(2, || {
        let sleeper = go(|| sleep(ms(2)));
        while !sleeper.is_finished() {
            yield_now();
        }
        assert!(sleeper.join().is_ok());
    });
}

#[test]
fn the_clock_does_not_jump_over_a_blocking_call() {
    seeded(3, || {
        let (tx, rx) = unbounded();
        go(move || tx.send(blocking(|| (std::thread::sleep(ms(20)), 1).1)));
        assert_eq!(rx.recv_timeout(LONG), Ok(1));
    });
}

fn lost_update() {
    let counter = AtomicU32::new(0);
    let lock = Mutex::new(());
    scope(|s| {
        for _ in 0..2 {
            s.go(|| {
                let seen = (lock.lock(), counter.load(SeqCst)).1;
                let _too_late = lock.lock();
                counter.store(seen + 1, SeqCst);
            });
        }
    });
    assert_eq!(counter.into_inner(), 2, "an update was lost");
}

#[test]
fn the_helper_names_a_seed_that_replays_the_failure() {
    let message = with_deadline(|| panic_message(|| for_each_seed(0..100, lost_update)));
    assert!(message.contains("an update was lost"), "{message}");
    let (_, rest) = message.split_once("GREENSTACK_SEED=").unwrap();
    let seed = rest.split(':').next().unwrap().parse().unwrap();
    assert!(panic_message(|| seeded(seed, lost_update)).contains("an update was lost"));
    (0..seed).for_each(|passing| seeded(passing, lost_update));
}

#[test]
fn the_variable_makes_the_helper_run_only_that_seed() {
    let case = || for_each_seed(0..100, || panic!("always"));
    let ending = in_child_with(&[("GREENSTACK_SEED", "777")], case);
    ending.said("seed 777 fails").exited_with(101);
}
