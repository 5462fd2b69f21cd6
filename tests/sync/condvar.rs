use std::sync::Arc;
use std::time::{Duration, Instant};

use greenstack::generator;
use greenstack::sync::{Condvar, Mutex};

use crate::common::*;

in_every_setting!(
    two_tasks_take_turns_without_losing_a_notification,
    notify_one_wakes_the_longest_waiter_and_notify_all_the_rest,
    a_notification_with_no_waiter_is_not_kept,
    a_timed_wait_ends_early_when_notified,
    a_timed_wait_for_a_condition_ends_despite_notifications,
    a_waiter_that_timed_out_takes_no_notification,
    a_zero_timeout_in_a_loop_lets_the_notifier_run,
    a_generator_can_wait,
);

#[derive(Default)]
struct Watched<T> {
    value: Mutex<T>,
    changed: Condvar,
}

impl<T> Watched<T> {
    fn set(&self, value: T) {
        *self.value.lock().unwrap() = value;
        self.changed.notify_one();
    }
}

fn two_tasks_take_turns_without_losing_a_notification(env: &Env) {
    let turn = Arc::new(Watched::<u32>::default());
    let players = [0, 1].map(|player| {
        let turn = turn.clone();
        env.spawn(move || {
            for mine in (player..1000).step_by(2) {
                let guard = turn.value.lock().unwrap();
                drop(turn.changed.wait_while(guard, |turn| *turn != mine));
                turn.set(mine + 1);
            }
        })
    });
    join_all(players.into());
}

fn notify_one_wakes_the_longest_waiter_and_notify_all_the_rest(env: &Env) {
    let waiting = Arc::new(Watched::<Vec<u32>>::default());
    let list = || waiting.value.lock().unwrap().clone();
    let waiters = (0..4).map(|n| {
        let waiting = waiting.clone();
        let waiter = env.spawn(move || {
            let mut list = waiting.value.lock().unwrap();
            list.push(n);
            waiting.changed.wait(list).unwrap().retain(|&m| m != n);
        });
        wait_until(|| list().contains(&n));
        waiter
    });
    let mut waiters: Vec<_> = waiters.collect();
    waiting.changed.notify_one();
    waiters.remove(0).join();
    settle();
    assert_eq!(list(), [1, 2, 3]);
    waiting.changed.notify_all();
    join_all(waiters);
}

fn a_notification_with_no_waiter_is_not_kept(_: &Env) {
    let Watched { value, changed } = Watched::<()>::default();
    changed.notify_one();
    changed.notify_all();
    let start = Instant::now();
    let (_guard, result) = changed.wait_timeout(value.lock().unwrap(), ms(10)).unwrap();
    assert!(result.timed_out());
    assert!(start.elapsed() >= ms(10));
    assert!(value.try_lock().is_err());
}

fn spawn_setter(env: &Env, ready: &Arc<Watched<bool>>) -> Task<()> {
    let ready = ready.clone();
    env.spawn(move || ready.set(true))
}

fn a_timed_wait_ends_early_when_notified(env: &Env) {
    for timeout in [LONG, Duration::MAX] {
        let ready = Arc::new(Watched::default());
        let guard = ready.value.lock().unwrap();
        let setter = spawn_setter(env, &ready);
        let (guard, result) = ready.changed.wait_timeout(guard, timeout).unwrap();
        assert!(*guard && !result.timed_out());
        setter.join();

        let waited = ready.changed.wait_timeout_while(guard, timeout, |r| !*r);
        assert!(!waited.unwrap().1.timed_out());
    }
}

fn a_timed_wait_for_a_condition_ends_despite_notifications(env: &Env) {
    let over = Arc::new(Watched::<bool>::default());
    let pest = env.spawn({
        let over = over.clone();
        move || {
            while !*over.value.lock().unwrap() {
                over.changed.notify_all();
            }
        }
    });
    let guard = over.value.lock().unwrap();
    let waited = over.changed.wait_timeout_while(guard, ms(20), |_| true);
    assert!(waited.unwrap().1.timed_out());
    over.set(true);
    pest.join();
}

fn a_waiter_that_timed_out_takes_no_notification(env: &Env) {
    let arrived = Arc::new(Watched::<u32>::default());
    let mut count = 0;
    let [first, impatient, last] = [LONG, ms(20), LONG].map(|timeout| {
        let shared = arrived.clone();
        let waiter = env.spawn(move || {
            let mut arrived = shared.value.lock().unwrap();
            *arrived += 1;
            shared.changed.wait_timeout(arrived, timeout).unwrap().1
        });
        count += 1;
        wait_until(|| *arrived.value.lock().unwrap() == count);
        waiter
    });
    assert!(impatient.join().timed_out());
    for waiter in [first, last] {
        arrived.changed.notify_one();
        assert!(!waiter.join().timed_out());
    }
}

fn a_zero_timeout_in_a_loop_lets_the_notifier_run(env: &Env) {
    let ready = Arc::new(Watched::<bool>::default());
    let mut guard = ready.value.lock().unwrap();
    let setter = spawn_setter(env, &ready);
    while !*guard {
        guard = ready.changed.wait_timeout(guard, Duration::ZERO).unwrap().0;
    }
    setter.join();
}

fn a_generator_can_wait(env: &Env) {
    let ready = Arc::new(Watched::<bool>::default());
    let shared = ready.clone();
    let mut states = generator(move |y| {
        let guard = shared.value.lock().unwrap();
        y.yield_(*guard);
        y.yield_(*shared.changed.wait(guard).unwrap());
    });
    assert_eq!(states.next(), Some(false));
    let setter = spawn_setter(env, &ready);
    assert!(states.eq([true]));
    setter.join();
}
