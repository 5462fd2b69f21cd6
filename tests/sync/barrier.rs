use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use greenstack::generator;
use greenstack::sync::Barrier;

use crate::common::*;

in_every_setting!(
    each_round_waits_for_all_and_has_one_leader,
    a_party_of_none_or_one_does_not_wait,
    a_generator_can_take_part,
);

fn each_round_waits_for_all_and_has_one_leader(env: &Env) {
    const PARTY: usize = 5;
    const ROUNDS: usize = 100;
    let shared = Arc::new((Barrier::new(PARTY), AtomicUsize::new(0)));
    let members = (0..PARTY).map(|_| {
        let shared = shared.clone();
        env.spawn(move || {
            let (barrier, arrivals) = &*shared;
            let led = (1..=ROUNDS).filter(|round| {
                arrivals.fetch_add(1, SeqCst);
                let result = barrier.wait();
                assert_eq!(arrivals.load(SeqCst) / PARTY, *round);
                result.is_leader()
            });
            led.collect::<Vec<_>>()
        })
    });
    let mut led = join_all(members.collect()).concat();
    led.sort_unstable();
    assert!(led.into_iter().eq(1..=ROUNDS));
}

fn a_party_of_none_or_one_does_not_wait(_: &Env) {
    for barrier in [Barrier::new(0), Barrier::new(1)] {
        assert!(barrier.wait().is_leader() && barrier.wait().is_leader());
    }
}

fn a_generator_can_take_part(env: &Env) {
    let barrier = Arc::new(Barrier::new(2));
    let members = [barrier.clone(), barrier].map(|barrier| {
        env.spawn(move || generator(move |y| y.yield_(barrier.wait().is_leader())).next())
    });
    let [one, other] = members.map(|member| member.join().unwrap());
    assert_ne!(one, other);
}
