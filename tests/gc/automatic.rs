//! The automatic cycle.

use std::time::{Duration, Instant};

use greenstack::chan::{bounded, never};
use greenstack::gc::Mode;
use greenstack::{Runtime, gc, go, metrics, select, sleep};

use crate::common::{Drops, ms, wait_until, with_deadline};

fn leak_in(mode: Mode, test: impl FnOnce(Drops) + Send + 'static) {
    with_deadline(move || {
        Runtime::builder()
            .procs(2)
            .gc(mode)
            .build()
            .unwrap()
            .block_on(|| {
                let drops = Drops::default();
                let token = drops.token();
                go(move || (never::<()>().recv(), token));
                test(drops);
            });
    });
}

#[test]
fn collect_mode_unwinds_a_leak() {
    leak_in(Mode::Collect, |drops| wait_until(|| drops.count() == 1));
}

#[test]
fn report_mode_counts_a_leak_once_and_leaves_it_but_fires_deadlocked_arms() {
    leak_in(Mode::Report, |drops| {
        wait_until(|| metrics().tracer.leaks > 0);
        select! { recv(gc::deadlocked()) -> _ => {} }
        assert_eq!((metrics().tracer.leaks, drops.count()), (1, 0));
        gc::collect();
        assert_eq!(drops.count(), 1);
    });
}

#[test]
fn off_mode_does_not_look() {
    leak_in(Mode::Off, |drops| {
        sleep(ms(400));
        assert_eq!((metrics().tracer.cycles, drops.count()), (0, 0));
    });
}

#[test]
fn no_thread_is_stopped_for_goroutines_whose_handles_are_elsewhere() {
    with_deadline(|| {
        Runtime::builder().procs(2).build().unwrap().block_on(|| {
            let (_jobs, inbox) = bounded::<()>(0);
            go(move || inbox.recv());
            sleep(ms(400));
            assert_eq!(metrics().tracer.total_pause, Duration::ZERO);
        });
    });
}

#[test]
fn a_scan_that_does_not_fit_the_pause_budget_collects_nothing() {
    with_deadline(|| {
        let builder = Runtime::builder()
            .procs(1)
            .gc_pause(Duration::from_micros(1));
        builder.build().unwrap().block_on(|| {
            let stuck = go(|| {
                let (tx, rx) = bounded::<()>(0);
                (rx.recv(), tx)
            });
            let give_up = Instant::now() + Duration::from_secs(30);
            wait_until(|| metrics().tracer.cycles > 0 || Instant::now() > give_up);
            assert!(metrics().tracer.cycles > 0 && !stuck.is_finished());
        });
    });
}
