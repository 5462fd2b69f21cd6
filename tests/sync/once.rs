use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use greenstack::generator;
use greenstack::sync::{LazyLock, Once, OnceLock};

use crate::common::*;
use crate::{fail, unwinds};

in_every_setting!(
    callers_wait_for_the_one_initialiser_while_it_blocks,
    wait_returns_once_a_later_caller_has_finished,
    a_panic_reaches_the_waiters_that_do_not_force,
    a_dropped_generator_leaves_its_turn_to_the_next_caller,
    a_cell_keeps_the_first_value_that_is_completed,
    a_lazy_value_is_made_once_while_its_users_wait,
    a_lazy_value_whose_initialiser_panicked_stays_poisoned,
);

fn spawn_with<T: Send + 'static>(
    env: &Env,
    once: &Arc<Once>,
    task: impl FnOnce(&Once) -> T + Send + 'static,
) -> Task<T> {
    let once = once.clone();
    env.spawn(move || task(&once))
}

fn callers_wait_for_the_one_initialiser_while_it_blocks(env: &Env) {
    let (once, runs) = (Arc::new(Once::new()), Arc::new(AtomicUsize::new(0)));
    let callers = (0..6).map(|_| {
        let runs = runs.clone();
        spawn_with(env, &once, move |once| {
            once.call_once(|| {
                settle();
                runs.fetch_add(1, SeqCst);
            });
            runs.load(SeqCst)
        })
    });
    assert_eq!(join_all(callers.collect()), [1; 6]);
    once.call_once_force(|_| unreachable!());
}

fn wait_returns_once_a_later_caller_has_finished(env: &Env) {
    let once = Arc::new(Once::new());
    let waiters = [Once::wait, Once::wait_force].map(|wait| {
        spawn_with(env, &once, move |once| {
            wait(once);
            once.is_completed()
        })
    });
    settle();
    once.call_once(settle);
    assert_eq!(waiters.map(Task::join), [true; 2]);
}

fn a_panic_reaches_the_waiters_that_do_not_force(env: &Env) {
    let once = Arc::new(Once::new());
    let mut refused = Vec::new();
    let patient = spawn_with(env, &once, Once::wait_force);
    unwinds(|| {
        once.call_once(|| {
            refused.push(spawn_with(env, &once, |once| panic_message(|| once.wait())));
            refused.push(spawn_with(env, &once, |once| {
                panic_message(|| once.call_once(|| ()))
            }));
            settle();
            fail()
        });
    });
    assert!(join_all(refused).iter().all(|m| m.contains("poisoned")));
    assert!(!once.is_completed());

    once.call_once_force(|state| assert!(state.is_poisoned()));
    patient.join();
    once.call_once(|| unreachable!());
}

fn a_dropped_generator_leaves_its_turn_to_the_next_caller(env: &Env) {
    let once = Arc::new(Once::new());
    let shared = once.clone();
    let mut stalled = generator(move |y| shared.call_once(|| y.yield_(())));
    stalled.next();
    let next = spawn_with(env, &once, |once| {
        let mut poisoned = None;
        once.call_once_force(|state| poisoned = Some(state.is_poisoned()));
        poisoned
    });
    settle();
    drop(stalled);
    assert_eq!(next.join(), Some(false));
}

fn a_cell_keeps_the_first_value_that_is_completed(env: &Env) {
    let cell = Arc::new(OnceLock::new());
    let waiter = env.spawn({
        let cell = cell.clone();
        move || *cell.wait()
    });
    unwinds(|| cell.get_or_init(|| fail()));
    let mut late = None;
    cell.get_or_init(|| {
        let shared = cell.clone();
        late = Some(env.spawn(move || shared.set(2)));
        settle();
        assert_eq!(cell.get(), None);
        1
    });
    assert_eq!((waiter.join(), late.unwrap().join()), (1, Err(2)));

    let mut copy = OnceLock::clone(&cell);
    assert_eq!(copy, *cell);
    assert_eq!((copy.take(), copy.get()), (Some(1), None));
}

fn a_lazy_value_is_made_once_while_its_users_wait(env: &Env) {
    let runs = Drops::default();
    let (token, counted) = (runs.token(), runs.clone());
    let lazy = Arc::new(LazyLock::new(move || {
        settle();
        drop(token);
        counted.count()
    }));
    assert_eq!(LazyLock::get(&lazy), None);
    let users = (0..4).map(|_| {
        let lazy = lazy.clone();
        env.spawn(move || **lazy)
    });
    assert_eq!(join_all(users.collect()), [1; 4]);
}

fn a_lazy_value_whose_initialiser_panicked_stays_poisoned(_: &Env) {
    let lazy = LazyLock::<u8>::new(|| fail());
    unwinds(|| *lazy);
    assert!(panic_message(|| *lazy).contains("poisoned"));
}
