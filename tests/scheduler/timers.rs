//! Sleeping, and workers that sleep.

use std::thread;
use std::time::{Duration, Instant};

use greenstack::chan::never;
use greenstack::{go, metrics, scope, sleep};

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

/// Enough for a worker to fire and run them in several batches.
const TIMERS: u64 = 50;

/// The order in which overdue timers fire, unless setting them took longer than `lead`.
fn firing_order(lead: Duration) -> Option<Vec<u64>> {
    let order = std::sync::Mutex::new(Vec::new());
    let start = Instant::now() + lead;
    let in_time = scope(|s| {
        for rank in (0..TIMERS).map(|index| index * 37 % TIMERS) {
            let order = &order;
            s.go(move || {
                never::<()>()
                    .recv_deadline(start + ms(rank) / 10)
                    .unwrap_err();
                order.lock().unwrap().push(rank);
            });
        }
        wait_until(|| metrics().timers as u64 == TIMERS || Instant::now() >= start);
        let in_time = Instant::now() < start;
        thread::sleep(lead + ms(5));
        in_time
    });
    in_time.then(|| order.into_inner().unwrap())
}

#[test]
fn timers_that_are_due_together_fire_in_order() {
    let order = on(1, || (4..12).find_map(|power| firing_order(ms(1 << power))));
    assert_eq!(order, Some((0..TIMERS).collect()));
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
