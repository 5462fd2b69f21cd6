//! How `select!` and `select_biased!` behave.

use std::iter;
use std::time::Instant;

use greenstack::chan::{RecvError, RecvTimeoutError, SendError, bounded, never, unbounded};
use greenstack::{select, select_biased};

use crate::common::{
    Drops, Env, LONG, Setting, in_every_setting, join_all, ms, panic_message, settle,
};
use crate::{CAPACITIES, channel, full};

in_every_setting!(
    default_runs_only_when_nothing_is_ready,
    a_timeout_waits_its_time,
    a_lone_timeout_sleeps,
    two_selects_pair_at_capacity_zero,
    selects_on_both_ends_pair_with_each_other,
    a_select_never_pairs_with_itself,
    one_channel_may_appear_in_several_arms,
    each_message_wakes_one_of_many_selects,
    disconnection_wakes_a_select,
    choice_is_uniform_among_the_ready,
    biased_choice_takes_the_first_ready_arm,
    only_the_chosen_value_is_evaluated,
    a_value_may_block_while_its_receiver_waits,
    a_value_may_use_its_own_channel,
    a_panicking_value_does_not_strand_the_receiver,
    an_abandoned_send_passes_its_slot_on,
    a_receiver_still_times_out_after_an_abandoned_send,
    a_receiver_outlasts_any_number_of_abandoned_sends,
    a_value_is_dropped_once_if_the_receiver_leaves,
);

fn default_runs_only_when_nothing_is_ready(_: &Env) {
    let (tx, rx) = bounded(1);
    let poll = || select!(recv(rx) -> n => n.ok(), default => None);
    let offer = |n| select!(send(tx, n) -> sent => sent.is_ok(), default => false);
    assert_eq!(poll(), None);
    assert_eq!((offer(1), offer(2)), (true, false));
    assert_eq!((poll(), poll()), (Some(1), None));
}

fn a_timeout_waits_its_time(_: &Env) {
    let (tx, _rx) = full(1);
    let start = Instant::now();
    select! {
        send(tx, 1) -> _ => panic!("the channel is full"),
        default(ms(5)) => assert!(start.elapsed() >= ms(5)),
    }
}

fn a_lone_timeout_sleeps(_: &Env) {
    let start = Instant::now();
    assert!(select!(default(ms(5)) => start.elapsed()) >= ms(5));
}

fn two_selects_pair_at_capacity_zero(env: &Env) {
    for _ in 0..2 {
        let (tx, rx) = bounded(0);
        let (idle_tx, idle_rx) = bounded::<u8>(0);
        let idle = idle_rx.clone();
        let sender = env.spawn(move || {
            for n in 0..500 {
                select! {
                    send(tx, n) -> sent => sent.unwrap(),
                    recv(idle) -> _ => panic!("nothing was sent"),
                }
            }
        });
        for n in 0..500 {
            select! {
                recv(idle_rx) -> _ => panic!("nothing was sent"),
                recv(rx) -> message => assert_eq!(message, Ok(n)),
            }
        }
        sender.join();
        drop(idle_tx);
    }
}

fn selects_on_both_ends_pair_with_each_other(env: &Env) {
    let ends = bounded(0);
    let peers = [0, 1].map(|id| {
        let (tx, rx) = ends.clone();
        env.spawn(move || {
            let sent = (0..500).map(|_| {
                select! {
                    send(tx, id) -> sent => sent.is_ok(),
                    recv(rx) -> from => {
                        assert_eq!(from, Ok(1 - id));
                        false
                    }
                }
            });
            Vec::from_iter(sent)
        })
    });
    let [first, second] = peers.map(|peer| peer.join());
    assert!(first.iter().zip(&second).all(|(a, b)| a != b));
}

fn a_select_never_pairs_with_itself(_: &Env) {
    let (tx, rx) = bounded(0);
    select! {
        send(tx, 1) -> _ => panic!("sent to itself"),
        recv(rx) -> _ => panic!("received from itself"),
        default(ms(10)) => {}
    }
}

fn one_channel_may_appear_in_several_arms(env: &Env) {
    for capacity in CAPACITIES {
        let (tx, rx) = channel(capacity);
        let sender = env.spawn(move || {
            for n in 0..200 {
                select!(send(tx, n) -> sent => sent, send(tx, n) -> sent => sent).unwrap();
            }
        });
        for n in 0..200 {
            assert_eq!(select!(recv(rx) -> n => n, recv(rx) -> n => n), Ok(n));
        }
        sender.join();
    }
}

fn each_message_wakes_one_of_many_selects(env: &Env) {
    for capacity in CAPACITIES {
        let (left_tx, left) = channel(capacity);
        let (right_tx, right) = channel(capacity);
        let waiters = vec![(left, right); 12].into_iter().map(|(left, right)| {
            env.spawn(move || select!(recv(left) -> n => n, recv(right) -> n => n).unwrap())
        });
        let waiters = waiters.collect();
        settle();
        (0..12).for_each(|n| [&left_tx, &right_tx][n % 2].send(n).unwrap());
        let mut received = join_all(waiters);
        received.sort_unstable();
        assert!(received.into_iter().eq(0..12));
    }
}

fn disconnection_wakes_a_select(env: &Env) {
    let (tx, blocked_rx) = bounded::<u8>(0);
    let (blocked_tx, rx) = bounded(0);
    let receiver = env.spawn(move || {
        select! {
            recv(blocked_rx) -> message => message,
            recv(never()) -> message => message,
        }
    });
    let sender = env.spawn(move || select!(send(blocked_tx, 1) -> r => r, default(LONG) => Ok(())));
    settle();
    drop((tx, rx));
    assert_eq!(receiver.join(), Err(RecvError));
    assert_eq!(sender.join(), Err(SendError(1)));
}

/// The ready arms are unevenly spaced, which would skew a scan from a random start.
fn choice_is_uniform_among_the_ready(_: &Env) {
    let (tx, idle) = unbounded::<u8>();
    let (spare_tx, _spare_rx) = unbounded();
    let (_, closed) = unbounded::<u8>();
    let due = greenstack::chan::tick(ms(0));
    let mut counts = [0; 3];
    for _ in 0..6000 {
        select! {
            recv(closed) -> _ => counts[0] += 1,
            send(spare_tx, ()) -> _ => counts[1] += 1,
            recv(idle) -> _ => panic!("nothing was sent"),
            recv(idle) -> _ => panic!("nothing was sent"),
            recv(due) -> _ => counts[2] += 1,
        }
    }
    drop(tx);
    // Eight standard deviations either side of 2,000.
    let even = counts.iter().all(|count| (1700..2300).contains(count));
    assert!(even, "{counts:?}");
}

fn biased_choice_takes_the_first_ready_arm(_: &Env) {
    let (_first_tx, first) = full(20);
    let (second, _second_rx) = bounded(20);
    let (_third_tx, third) = full(20);
    let order = (0..61).map(|_| {
        select_biased! {
            default => 3,
            recv(first) -> _ => 0,
            send(second, ()) -> _ => 1,
            recv(third) -> _ => 2,
        }
    });
    assert!(order.eq((0..61).map(|n| n / 20)));
}

fn only_the_chosen_value_is_evaluated(_: &Env) {
    let (stuck, _stuck_rx) = full(1);
    let (tx, rx) = unbounded();
    let mut values = 10..;
    // Both arms move the same string, which only one of them can do.
    let name = String::from("once");
    select! {
        send(stuck, values.next().unwrap() + name.into_bytes().len()) -> _ => panic!("it is full"),
        send(tx, (values.next(), name)) -> sent => sent.unwrap(),
    }
    assert_eq!(rx.recv(), Ok((Some(10), "once".to_owned())));
    assert_eq!(values.next(), Some(11));
}

fn a_value_may_block_while_its_receiver_waits(env: &Env) {
    for (capacity, receiver_first) in CAPACITIES.into_iter().flat_map(|c| [(c, true), (c, false)]) {
        let (tx, rx) = channel(capacity);
        let receiver = env.spawn(move || {
            if !receiver_first {
                settle();
            }
            rx.recv()
        });
        if receiver_first {
            settle();
        }
        select!(send(tx, env.spawn(|| 5).join()) -> sent => sent.unwrap());
        assert_eq!(receiver.join(), Ok(5));
    }
}

fn a_value_may_use_its_own_channel(_: &Env) {
    let (tx, rx) = bounded(2);
    tx.send(1).unwrap();
    select!(send(tx, rx.recv().unwrap() + tx.clone().capacity().unwrap()) -> sent => sent.unwrap());
    assert!(rx.try_iter().eq([3]));
}

fn failing_value() -> usize {
    settle();
    panic!("no value")
}

fn a_panicking_value_does_not_strand_the_receiver(env: &Env) {
    for capacity in CAPACITIES {
        for selecting in [false, true] {
            let (tx, rx) = channel(capacity);
            let receiver = env.spawn(move || match selecting {
                true => select!(recv(rx) -> n => n, recv(never()) -> n => n),
                false => rx.recv(),
            });
            let message = panic_message(|| select!(send(tx, failing_value()) -> _ => {}));
            assert_eq!(message, "no value");
            tx.send(1).unwrap();
            assert_eq!(receiver.join(), Ok(1));
        }
    }
}

/// A second sender blocks behind the reservation, and has to be woken when it is given up.
fn an_abandoned_send_passes_its_slot_on(env: &Env) {
    for capacity in [0, 1] {
        let (tx, rx) = bounded(capacity);
        let receiver = env.spawn(move || rx.recv());
        let mut second = None;
        panic_message(|| {
            select! {
                send(tx, {
                    let tx = tx.clone();
                    second = Some(env.spawn(move || tx.send(2)));
                    failing_value()
                }) -> _ => {}
            }
        });
        assert_eq!(receiver.join(), Ok(2));
        assert_eq!(second.unwrap().join(), Ok(()));
    }
}

fn a_receiver_still_times_out_after_an_abandoned_send(env: &Env) {
    let (tx, rx) = bounded(0);
    let kept = rx.clone();
    let receiver = env.spawn(move || rx.recv_timeout(ms(40)));
    // On a loaded machine the receiver may be gone before the send is chosen.
    panic_message(
        || select!(send(tx, failing_value()) -> _ => 0, default(ms(40)) => failing_value()),
    );
    assert_eq!(receiver.join(), Err(RecvTimeoutError::Timeout));
    drop(kept);
}

fn a_receiver_outlasts_any_number_of_abandoned_sends(env: &Env) {
    let rounds = match env.setting {
        Setting::OneWorker => 5000,
        Setting::Threads | Setting::Mixed => 50,
    };
    for last in [Some(7), None] {
        let (tx, rx) = bounded(0);
        let receiver = env.spawn(move || rx.recv());
        for value in iter::repeat_n(None, rounds).chain([last]) {
            select! {
                send(tx, match value {
                    Some(value) => value,
                    None => continue,
                }) -> sent => sent.unwrap(),
            }
        }
        drop(tx);
        assert_eq!(receiver.join(), last.ok_or(RecvError));
    }
}

fn a_value_is_dropped_once_if_the_receiver_leaves(_: &Env) {
    for capacity in [Some(1), None] {
        let drops = Drops::default();
        let (tx, rx) = channel(capacity);
        select! {
            send(tx, {
                drop(rx);
                drops.token()
            }) -> sent => assert!(sent.is_err()),
        }
        assert_eq!(drops.count(), 1);
    }
}
