//! Sleeping, and workers that sleep.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use greenstack::chan::unbounded;
use greenstack::{go, metrics, sleep, yield_now};

use crate::common::{LONG, ms, wait_until, with_deadline};
use crate::{on, runtime};

#[test]
fn a_sleep_is_never_short() {
    on(2, || {
        let nap = |micros| {
            let (start, length) = (Instant::now(), Duration::from_micros(micros));
            sleep(length);
            start.elapsed() >= length
        };
        let naps: Vec<_> = (0..500).map(|n| go(move || nap(n * 7))).collect();
        assert!(naps.into_iter().all(|nap| nap.join().unwrap()));
    });
}

#[test]
fn timers_that_are_due_together_fire_in_order() {
    static WOKEN: AtomicU64 = AtomicU64::new(0);
    on(1, || {
        let (tx, rx) = unbounded();
        let start = Instant::now() + ms(300);
        for rank in [3, 1, 4, 0, 2] {
            let tx = tx.clone();
            go(move || {
                greenstack::chan::never::<()>()
                    .recv_deadline(start + ms(rank))
                    .unwrap_err();
                tx.send(WOKEN.fetch_add(1, SeqCst) == rank).unwrap();
            });
        }
        yield_now();
        thread::sleep(ms(310));
        assert_eq!(Vec::from_iter(rx.iter().take(5)), [true; 5]);
    });
}

#[test]
fn a_short_timer_fires_while_workers_sleep_towards_a_long_one() {
    with_deadline(|| {
        let runtime = runtime(2);
        let long = [(); 4].map(|()| runtime.go(|| sleep(LONG)));
        wait_until(|| runtime.metrics().timers == 4);
        for _ in 0..5 {
            thread::sleep(ms(2));
            runtime.block_on(|| sleep(ms(1)));
        }
        assert!(long.iter().all(|it| !it.is_finished()));
    });
}

#[test]
fn the_longest_sleeps_wait_forever() {
    let sleepers = on(1, || {
        let lengths = [Duration::MAX, Duration::from_secs(1 << 40)];
        let sleepers = lengths.map(|length| go(move || sleep(length)));
        sleep(ms(5));
        assert_eq!(metrics().blocked, 2);
        sleepers
    });
    for sleeper in sleepers {
        assert!(sleeper.join().unwrap_err().is_cancelled());
    }
}

#[test]
fn idle_workers_stay_asleep_until_work_arrives() {
    with_deadline(|| {
        let runtime = runtime(3);
        let sleeps = || Vec::from_iter(runtime.metrics().workers.iter().map(|it| it.sleeps));
        for n in 0..3 {
            // Ends once nothing has stirred any worker for a while.
            wait_until(|| {
                let before = sleeps();
                thread::sleep(ms(30));
                !before.contains(&0) && before == sleeps()
            });
            assert_eq!(runtime.go(move || n).join().unwrap(), n);
        }
    });
}
