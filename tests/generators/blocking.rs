//! Bodies that wait for goroutines, channels and timers.

use std::hint::black_box;
use std::thread;

use greenstack::{Runtime, chan, generator};

use crate::common::{Drops, Env, in_every_setting, join_all, ms, on_drop, with_deadline};

in_every_setting!(
    a_body_can_wait_on_a_channel,
    bodies_on_one_worker_take_turns,
    a_destructor_can_block_while_the_body_is_abandoned,
);

fn a_body_can_wait_on_a_channel(env: &Env) {
    let (tx, rx) = chan::bounded(0);
    let sender = env.spawn(move || (0..200).for_each(|n| tx.send(n).unwrap()));
    let inner = generator(|y| y.yield_from(rx));
    assert!(generator(|y| y.yield_from(inner)).eq(0..200));
    sender.join();
}

fn bodies_on_one_worker_take_turns(env: &Env) {
    let sum = |step: u32| {
        let id = || greenstack::current().map(|goroutine| goroutine.id());
        let consumer = id();
        let items = generator(move |y| {
            for n in 1..=3 {
                greenstack::sleep(ms(1));
                assert_eq!(id(), consumer);
                y.yield_(n * step);
            }
        });
        items.sum::<u32>()
    };
    let tasks = (1..=4).map(|step| env.spawn(move || sum(step))).collect();
    assert_eq!(join_all(tasks), [6, 12, 18, 24]);
}

fn a_destructor_can_block_while_the_body_is_abandoned(env: &Env) {
    let (ask, asked) = chan::bounded(0);
    let (answer, answered) = chan::bounded(0);
    let bystander = env.spawn(move || {
        asked.recv().unwrap();
        answer.send(thread::panicking()).unwrap();
    });
    let mut bystander_panicking = None;
    generator::scoped(
        |y| {
            let _cleanup = on_drop(|| {
                ask.send(()).unwrap();
                bystander_panicking = answered.recv().ok();
            });
            y.yield_(());
        },
        |items| items.next(),
    );
    assert_eq!(bystander_panicking, Some(false));
    bystander.join();
}

#[test]
fn shutdown_unwinds_a_goroutine_that_is_blocked_in_a_body() {
    with_deadline(|| {
        let runtime = Runtime::builder().procs(1).build().unwrap();
        let (drops, (tx, rx)) = (Drops::default(), chan::bounded(0));
        let tokens = (drops.token(), drops.token());
        let consumer = runtime.go(move || {
            let mut suspended = generator(move |y| y.yield_from([&tokens.0].map(|_| ())));
            suspended.next();
            let blocked = generator(move |y| {
                let token = tokens.1;
                tx.send(()).unwrap();
                tx.send(()).unwrap();
                y.yield_(token);
            });
            blocked.count()
        });
        rx.recv().unwrap();
        drop(runtime);
        assert!(consumer.join().unwrap_err().is_cancelled());
        assert_eq!(drops.count(), 2);
    });
}

#[test]
fn a_body_gets_the_stack_size_of_its_runtime() {
    with_deadline(|| {
        let runtime = Runtime::builder().stack_size(4 << 20).build().unwrap();
        let body = || generator(|y| y.yield_(black_box(&mut [1u8; 1 << 20])[0])).next();
        assert_eq!(runtime.block_on(body), Some(1));
    });
}
