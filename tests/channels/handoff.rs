//! Waits on a channel that one worker has used for long, which take a path of their own.

use std::fmt::Debug;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use greenstack::chan::{Receiver, RecvError, SendError, Sender, bounded};
use greenstack::gc::Mode;
use greenstack::{Builder, Runtime, dump, go, metrics, select, wait, yield_now};

use crate::common::{Drops, LONG, ms, on_drop, with_deadline};

/// Runs `test` with the tracer off, since a look at a waiter would end its channel's bias.
fn on_one_worker(test: impl FnOnce() + Send + 'static) {
    let builder = || Runtime::builder().procs(1).gc(Mode::Off);
    with_deadline(move || builder().build().unwrap().block_on(test));
}

/// A channel that has been used often enough to be biased to the calling worker.
fn warm<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let (tx, rx) = bounded(capacity);
    (0..2_000).for_each(|_| assert!(rx.is_empty()));
    (tx, rx)
}

/// Panics in silence.
fn unwind<T>() -> T {
    std::panic::resume_unwind(Box::new(()))
}

/// Lets every other goroutine run until it blocks or ends.
fn let_others_block() {
    while metrics().runnable > 0 {
        yield_now();
    }
}

/// Sends `$messages` from one goroutine to another, each on a channel of its own, many times over.
macro_rules! assert_arrive {
    ($capacity:expr, $($name:ident = $message:expr),+) => {{
        $(let $name = warm($capacity);)+
        greenstack::scope(|scope| {
            scope.go(|| for n in 0..200 {
                $((0..3).for_each(|k| $name.0.send($message(n + k)).unwrap());)+
            });
            for n in 0..200 {
                $((0..3).for_each(|k| assert_eq!($name.1.recv(), Ok($message(n + k))));)+
            }
        });
    }};
}

#[test]
fn one_pair_of_goroutines_passes_messages_of_every_shape() {
    on_one_worker(|| {
        for capacity in [0, 1] {
            assert_arrive!(
                capacity,
                nothing = |_| (),
                byte = |n| n as u8,
                text = |n: u64| n.to_string(),
                padded = |n: u64| (n as u8, !n),
                aligned = |n: u64| u128::MAX - u128::from(n),
                word = |n: u64| n,
                array = |n: u64| [n, 1, n, 2, !n]
            );
        }
    });
}

#[test]
fn a_disconnection_gives_a_waiting_sender_its_message_back() {
    fn check<T: Clone + Debug + PartialEq + Send + 'static>(message: T) {
        let ((first, refuser), (second, rx)) = (warm(0), warm(0));
        let sent = message.clone();
        let sender = go(move || {
            let SendError(refused) = first.send(sent).unwrap_err();
            second.send(refused)
        });
        let_others_block();
        drop(refuser);
        let_others_block();
        assert_eq!([rx.recv(), rx.recv()], [Ok(message), Err(RecvError)]);
        assert_eq!(sender.join().unwrap(), Ok(()));
    }

    on_one_worker(|| {
        check((7_u32, u64::MAX));
        check([7_u64; 9]);
        check(String::from("seven"));
    });
}

#[test]
fn a_waiting_receiver_outlasts_a_send_arm_that_panics() {
    on_one_worker(|| {
        let (tx, rx) = warm::<u32>(0);
        let receiver = go(move || [rx.recv(), rx.recv()]);
        let_others_block();
        let arm = tx.clone();
        let promiser = go(move || select!(send(arm, unwind()) -> _ => {}));
        assert!(promiser.join().is_err());
        (1..=2).for_each(|n| tx.send(n).unwrap());
        assert_eq!(receiver.join().unwrap(), [Ok(1), Ok(2)]);
    });
}

#[test]
fn shutdown_drops_a_waiting_senders_message_once() {
    with_deadline(|| {
        let drops = Drops::default();
        let runtime = Runtime::builder().procs(1).build().unwrap();
        let (sender, _ends) = runtime.block_on(|| {
            let ((tx, rx), token) = (warm(0), drops.token());
            let kept = tx.clone();
            let sender = go(move || tx.send(token).is_ok());
            let_others_block();
            (sender, (kept, rx))
        });
        drop(runtime);
        assert!(sender.join().unwrap_err().is_cancelled());
        assert_eq!(drops.count(), 1);
    });
}

#[test]
fn a_send_to_a_waiting_receiver_gives_way_once_the_slice_is_over() {
    on_one_worker(|| {
        for _ in 0..4 {
            let (tx, rx) = warm(0);
            let sleeper = go(|| greenstack::sleep(ms(30)));
            go(move || rx.iter().count());
            (0..1_000).for_each(|_| tx.send(()).unwrap());
            let_others_block();
            std::thread::sleep(ms(400));
            tx.send(()).unwrap();
            assert!(sleeper.is_finished());
        }
    });
}

#[test]
fn the_smallest_stack_has_room_to_spare_for_a_wait() {
    #[inline(never)]
    fn beneath_a_frame<R>(work: impl FnOnce() -> R) -> R {
        let frame = [0_u8; 2048];
        (black_box(&frame), work()).1
    }

    on_one_worker(|| {
        let ((tx, rx), small) = (bounded(0), || Builder::new().stack_size(16 << 10));
        let send = move || (0..2_000).try_for_each(|n| tx.send(n));
        let receive = move || rx.iter().eq(0..2_000_u64);
        small().go(|| beneath_a_frame(send)).unwrap();
        assert!(
            small()
                .go(|| beneath_a_frame(receive))
                .unwrap()
                .join()
                .unwrap()
        );
    });
}

#[test]
fn a_destructor_waits_during_a_panic_without_its_partner_panicking() {
    on_one_worker(|| {
        let (tx, rx) = warm(0);
        let sender = go(move || {
            let _farewell = on_drop(|| (3..200).for_each(|n| tx.send(n).unwrap()));
            (0..3).for_each(|n| tx.send(n).unwrap());
            unwind::<()>();
        });
        let seen = rx.iter().inspect(|_| assert!(!std::thread::panicking()));
        assert!(seen.eq(0..200));
        assert!(sender.join().is_err());
    });
}

#[test]
fn a_dump_shows_the_latest_wait() {
    on_one_worker(|| {
        let ((a_tx, a), (b_tx, b)) = (warm::<u8>(0), warm::<u8>(0));
        const LINE: u32 = line!();
        let both = move || {
            a.recv().unwrap();
            b_tx.send(2).unwrap();
        };
        let waiter = Builder::new().name("waiter").go(both).unwrap();
        let assert_waits = |line, what| {
            let_others_block();
            let dump = dump();
            let entry = dump
                .goroutines()
                .iter()
                .find(|g| g.name() == Some("waiter"));
            assert_eq!(entry.unwrap().blocked_at().unwrap().line(), line);
            assert!(entry.unwrap().blocked_for().unwrap() < Duration::from_secs(60));
            assert!(dump.to_string().contains(what), "{dump}");
        };
        assert_waits(LINE + 2, "receive on a channel");
        a_tx.send(1).unwrap();
        assert_waits(LINE + 3, "send on a channel");
        assert_eq!(b.recv(), Ok(2));
        waiter.join().unwrap();
    });
}

/// Each way of sending, the plain one most often.
fn send(tx: &Sender<usize>, n: usize, way: u8) {
    match way {
        0 => tx.send_timeout(n, LONG).unwrap(),
        1 if tx.try_send(n).is_ok() => {}
        _ => tx.send(n).unwrap(),
    }
}

/// Each way of receiving, likewise.
fn receive(rx: &Receiver<usize>, way: u8) -> usize {
    match way {
        0 => rx.recv_timeout(LONG).unwrap(),
        1 => rx.try_recv().or_else(|_| rx.recv()).unwrap(),
        2 => select!(recv(rx) -> n => n.unwrap(), recv(greenstack::chan::never::<()>()) -> _ => 0),
        _ => rx.recv().unwrap(),
    }
}

#[test]
fn any_mix_of_operations_is_served_in_order() {
    on_one_worker(|| {
        for seed in 0..24 {
            let (mut random, capacity) = (fastrand::Rng::with_seed(seed), seed as usize % 3);
            let (tx, rx) = warm(capacity);
            // Shared, since cloning a handle would take the channel off the path under test.
            let (tx, rx) = (Arc::new(tx), Arc::new(rx));
            let (mut sent, mut asked) = (0, 0);
            let mut receivers = Vec::new();
            while sent < 300 || asked != sent {
                // At most two wait, since most of the ways in which to go wrong need none or one.
                let may_send = sent < asked + capacity + 2;
                let way = random.u8(..12);
                if may_send && (asked == sent + 2 || random.bool()) {
                    let tx = Arc::clone(&tx);
                    go(move || send(&tx, sent, way));
                    sent += 1;
                } else {
                    let rx = Arc::clone(&rx);
                    receivers.push(go(move || receive(&rx, way)));
                    asked += 1;
                }
                let_others_block();
                let waiting = asked.saturating_sub(sent) + sent.saturating_sub(asked + capacity);
                assert_eq!(metrics().blocked, waiting, "seed {seed}");
            }
            let received = receivers.into_iter().map(|one| one.join().unwrap());
            assert!(received.eq(0..sent), "seed {seed}");
        }
    });
}

#[test]
fn a_future_meets_a_waiting_goroutine() {
    on_one_worker(|| {
        let (tx, rx) = warm(0);
        go(move || (0..100).for_each(|n| tx.send(n).unwrap()));
        let by_turns = (0..100).map(|n| {
            if n % 3 == 0 {
                wait(rx.recv_async())
            } else {
                rx.recv()
            }
        });
        assert!(by_turns.eq((0..100).map(Ok)));
    });
}
