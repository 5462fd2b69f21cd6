//! Channels inside generators, and goroutines that act as iterators.

use std::time::Instant;

use greenstack::chan::{self, IntoChan, RecvError, after, bounded, unbounded};
use greenstack::{generator, select, sleep};

use crate::common::{Drops, Env, in_every_setting, ms, settle, wait_until};
use crate::{CAPACITIES, channel};

in_every_setting!(
    a_generator_blocks_on_channels,
    nested_generators_select_and_sleep,
    a_generator_may_yield_while_it_holds_a_send_slot,
    dropping_a_generator_drops_its_handles,
    generate_delivers_in_order_and_closes,
    generate_runs_ahead_by_its_capacity,
    an_abandoned_producer_is_unwound,
    a_panicking_producer_closes_its_channel,
    into_chan_takes_any_owned_iterable,
    into_chan_stops_when_the_receiver_goes,
);

fn a_generator_blocks_on_channels(env: &Env) {
    for capacity in CAPACITIES {
        let (ask, asked) = channel(capacity);
        let (answer, answered) = channel(capacity);
        let doubler = env.spawn(move || asked.iter().for_each(|n| answer.send(n * 2).unwrap()));
        let doubled = generator(move |y| {
            for n in 0..300 {
                ask.send(n).unwrap();
                y.yield_(answered.recv().unwrap());
            }
        });
        assert!(doubled.eq((0..600).step_by(2)));
        doubler.join();
    }
}

fn nested_generators_select_and_sleep(env: &Env) {
    let (tx, rx) = bounded(0);
    let sender = env.spawn(move || (0..5).for_each(|n| tx.send(n).unwrap()));
    let inner = move |y: &generator::Yielder<i32>| {
        loop {
            select! {
                recv(rx) -> n => match n {
                    Ok(n) => y.yield_(n),
                    Err(RecvError) => break,
                },
                recv(after(ms(1))) -> _ => {}
            }
        }
    };
    let start = Instant::now();
    let outer = generator(move |y| {
        for n in generator(inner) {
            sleep(ms(1));
            y.yield_(n);
        }
    });
    assert!(outer.eq(0..5));
    assert!(start.elapsed() >= ms(5));
    sender.join();
}

fn a_generator_may_yield_while_it_holds_a_send_slot(env: &Env) {
    for capacity in [0, 1] {
        let (tx, rx) = bounded(capacity);
        let receiver = env.spawn(move || Vec::from_iter(rx));
        let inner_tx = tx.clone();
        let mut sends = generator(move |y| {
            for n in 0.. {
                select! {
                    send(inner_tx, {
                        y.yield_(n);
                        n
                    }) -> sent => sent.unwrap(),
                }
            }
        });
        assert_eq!(sends.nth(2), Some(2));
        drop(sends);
        tx.send(9).unwrap();
        drop(tx);
        assert_eq!(receiver.join(), [0, 1, 9]);
    }
}

fn dropping_a_generator_drops_its_handles(env: &Env) {
    let (tx, rx) = bounded::<u8>(0);
    let receiver = env.spawn(move || rx.recv());
    let mut holder = generator(move |y| {
        let _tx = tx;
        y.yield_(());
    });
    holder.next();
    settle();
    drop(holder);
    assert_eq!(receiver.join(), Err(RecvError));
}

fn generate_delivers_in_order_and_closes(_: &Env) {
    for capacity in [0, 1, 64] {
        let numbers = chan::generate(capacity, |y| (0..1000).for_each(|n| y.yield_(n)));
        assert_eq!(numbers.capacity(), Some(capacity));
        assert!(numbers.into_iter().eq(0..1000));
    }
}

fn generate_runs_ahead_by_its_capacity(_: &Env) {
    let (progress, reached) = unbounded();
    let numbers = chan::generate(3, move |y| {
        for n in 0.. {
            progress.send(n).unwrap();
            y.yield_(n);
        }
    });
    assert!(reached.iter().take(4).eq(0..4));
    settle();
    assert_eq!((numbers.len(), reached.len()), (3, 0));
    drop(numbers);
    assert_eq!(reached.recv(), Err(RecvError));
}

fn an_abandoned_producer_is_unwound(_: &Env) {
    let drops = Drops::default();
    for n in 0..300 {
        let token = drops.token();
        let endless = chan::generate(n % 3, move |y| {
            let _token = token;
            for n in 0.. {
                y.yield_(n);
            }
        });
        assert!(endless.into_iter().take(n % 5).eq(0..n % 5));
    }
    wait_until(|| drops.count() == 300);
}

fn a_panicking_producer_closes_its_channel(_: &Env) {
    let numbers = chan::generate(0, |y| {
        y.yield_(1);
        panic!("the producer fails");
    });
    assert!(numbers.iter().eq([1]));
}

fn into_chan_takes_any_owned_iterable(_: &Env) {
    assert!((0..500).into_chan(0).iter().eq(0..500));
    assert!(vec!["a", "b"].into_chan(1).iter().eq(["a", "b"]));
    assert_eq!(None::<u8>.into_chan(4).recv(), Err(RecvError));
    let squares = (0..100).into_chan(0).into_iter().map(|n| n * n);
    assert!(squares.into_chan(2).iter().eq((0..100).map(|n| n * n)));
}

fn into_chan_stops_when_the_receiver_goes(_: &Env) {
    let (alive, ended) = bounded::<()>(0);
    let endless = (0_u64..).inspect(move |_| assert!(alive.is_empty()));
    assert!(endless.into_chan(2).into_iter().take(3).eq(0..3));
    assert_eq!(ended.recv(), Err(RecvError));
}
