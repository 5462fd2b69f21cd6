//! A channel that one worker has had to itself for a long streak is still open to everyone else.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use greenstack::chan::{RecvError, bounded, unbounded};
use greenstack::{Runtime, go, select, select_biased, sleep, yield_now};

use crate::common::{Setting, ms, wait_until, with_deadline};
use crate::{CAPACITIES, channel};

/// Far more operations than it takes to bias a channel.
const STREAK: u64 = 10_000;

fn join_thread<T>(thread: thread::JoinHandle<T>) -> T {
    wait_until(|| thread.is_finished());
    thread.join().unwrap()
}

#[test]
fn threads_send_into_a_streak() {
    Setting::OneWorker.run(|_| {
        for capacity in [0, 1, 16] {
            let (tx, rx) = bounded(capacity);
            let guest_tx = tx.clone();
            go(move || (0..).take_while(|&n| tx.send(Ok(n)).is_ok()).count());
            let mut next = 0;
            let mut check = |n| assert_eq!(n, std::mem::replace(&mut next, n + 1));
            for _ in 0..4 {
                rx.iter()
                    .take(STREAK as usize)
                    .for_each(|n| check(n.unwrap()));
                let tx = guest_tx.clone();
                let guest = thread::spawn(move || (0..50).for_each(|n| tx.send(Err(n)).unwrap()));
                let from_guest = rx.iter().filter_map(|n| n.map(&mut check).err());
                assert!(from_guest.take(50).eq(0..50));
                join_thread(guest);
            }
        }
    });
}

#[test]
fn threads_receive_from_a_streak() {
    Setting::OneWorker.run(|_| {
        for capacity in [0, 1, 16] {
            let (tx, rx) = bounded(capacity);
            let done = Arc::new(AtomicBool::new(false));
            let stop = done.clone();
            let sender = go(move || {
                let numbers = (0_u64..).take_while(|_| !stop.load(SeqCst));
                numbers.map(|n| tx.send(n).unwrap()).count() as u64
            });
            let mut received = Vec::new();
            for _ in 0..4 {
                received.extend(rx.iter().take(STREAK as usize));
                let guest_rx = rx.clone();
                let guest = thread::spawn(move || {
                    Vec::from_iter((0..50).map(|_| select!(recv(guest_rx) -> n => n.unwrap())))
                });
                while !guest.is_finished() {
                    received.extend(rx.recv());
                }
                received.extend(guest.join().unwrap());
            }
            done.store(true, SeqCst);
            received.extend(rx);
            received.sort_unstable();
            assert!(received.into_iter().eq(0..sender.join().unwrap()));
        }
    });
}

/// Asserts that `count` is within a tenth of an equal share of the streak among `arms`.
#[track_caller]
fn assert_share(count: u64, arms: u64) {
    assert!((count * arms).abs_diff(STREAK) < STREAK / 10, "{count}");
}

#[test]
fn a_select_in_a_streak_is_uniform_among_the_ready() {
    Setting::OneWorker.run(|_| {
        let ends = [(); 4].map(|()| unbounded());
        let [a, idle, b, c] = ends.each_ref().map(|end| &end.1);
        [0, 2, 3]
            .into_iter()
            .for_each(|n| ends[n].0.send(n).unwrap());
        let mut counts = [0; 4];
        for _ in 0..STREAK {
            let chosen = select! {
                recv(a) -> n => n,
                recv(idle) -> n => n,
                recv(b) -> n => n,
                recv(c) -> n => n,
            };
            let chosen = chosen.unwrap();
            counts[chosen] += 1;
            ends[chosen].0.send(chosen).unwrap();
            let first = select_biased!(recv(idle) -> n => n, recv(b) -> n => n, recv(c) -> n => n);
            assert_eq!(first, Ok(2));
            ends[2].0.send(2).unwrap();
        }
        [0, 2, 3]
            .into_iter()
            .for_each(|n| assert_share(counts[n], 3));
    });
}

#[test]
fn two_waiting_arms_on_one_channel_share_a_streak() {
    Setting::OneWorker.run(|_| {
        let (tx, rx) = bounded(0);
        // Polling, so that the select is always the one that waits.
        go(move || {
            while !tx.try_send(()).is_err_and(|error| error.is_disconnected()) {
                yield_now();
            }
        });
        let firsts = (0..STREAK).map(|_| select!(recv(rx) -> _ => 1, recv(rx) -> _ => 0));
        assert_share(firsts.sum(), 2);
    });
}

#[test]
fn a_thread_disconnects_a_biased_channel() {
    Setting::OneWorker.run(|_| {
        for capacity in CAPACITIES {
            let (tx, rx) = channel(capacity);
            let sender = go(move || {
                (0..STREAK).for_each(|n| tx.send(n).unwrap());
                thread::spawn(move || drop(tx))
            });
            assert!(rx.iter().eq(0..STREAK));
            join_thread(sender.join().unwrap());
        }
    });
}

#[test]
fn a_channel_outlives_the_worker_it_was_biased_to() {
    with_deadline(|| {
        let (tx, rx) = unbounded();
        for round in 0..4 {
            let runtime = Runtime::builder().procs(1).build().unwrap();
            runtime.block_on(|| {
                for n in 0..STREAK {
                    tx.send(n).unwrap();
                    assert_eq!(rx.recv(), Ok(n));
                }
                tx.send(round).unwrap();
            });
            drop(runtime);
            assert_eq!(rx.recv(), Ok(round));
        }
        drop(tx);
        assert_eq!(rx.recv(), Err(RecvError));
    });
}

#[test]
fn a_streak_lets_timers_and_other_goroutines_run() {
    Setting::OneWorker.run(|_| {
        for capacity in [0, 1] {
            let (tx, rx) = bounded(capacity);
            let done = Arc::new(AtomicBool::new(false));
            let stop = done.clone();
            let sender = go(move || while !stop.load(SeqCst) && tx.send(()).is_ok() {});
            let receiver = go(move || rx.iter().count());
            sleep(ms(10));
            go(move || done.store(true, SeqCst));
            sender.join().unwrap();
            receiver.join().unwrap();
        }
    });
}

#[test]
fn a_loop_that_never_blocks_lets_timers_run() {
    Setting::OneWorker.run(|_| {
        let (_, closed) = unbounded::<u8>();
        let (tx, rx) = bounded(1);
        let steps: [&dyn Fn(); 4] = [
            &|| assert!(tx.send(1).is_ok() && rx.recv().is_ok()),
            &|| assert!(rx.try_recv().is_err()),
            &|| select!(recv(closed) -> _ => {}, recv(rx) -> _ => {}),
            &|| select!(recv(rx) -> _ => {}, default => {}),
        ];
        for step in steps {
            let woken = Arc::new(AtomicBool::new(false));
            let flag = woken.clone();
            go(move || {
                sleep(ms(2));
                flag.store(true, SeqCst);
            });
            while !woken.load(SeqCst) {
                step();
            }
        }
    });
}
