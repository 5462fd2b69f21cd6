//! Running a test where only it calls the tracer.

use std::time::{Duration, Instant};

use greenstack::gc::{self, Mode, Report};
use greenstack::{Runtime, dump, metrics, sleep};

use crate::common::{ms, wait_until, with_deadline};

const ATTEMPTS: usize = 6;

/// Runs `test` as the main goroutine of a runtime with two workers and no automatic cycle.
pub fn in_runtime<T: Send + 'static>(test: impl FnOnce() -> T + Send + 'static) -> T {
    with_deadline(|| {
        Runtime::builder()
            .procs(2)
            .gc(Mode::Off)
            .build()
            .unwrap()
            .block_on(test)
    })
}

/// Waits until `count` goroutines are blocked.
pub fn await_blocked(count: usize) {
    wait_until(|| metrics().blocked >= count);
}

/// Repeats `attempt`, in a new runtime each time, until it succeeds.
///
/// A stale word that happens to equal an address hides a leak for as long as it stays, and tests
/// beside this one leave many. So a miss is tried again, at other addresses.
#[track_caller]
pub fn persist<T: Send + 'static>(
    attempt: impl Fn() -> Result<T, String> + Copy + Send + 'static,
) -> T {
    let outcome = (1..ATTEMPTS).fold(in_runtime(attempt), |outcome, _| {
        outcome.or_else(|_| in_runtime(attempt))
    });
    outcome.unwrap_or_else(|report| panic!("{report}"))
}

/// Traces until a report satisfies `accept`, which goroutines that are still on their way delay.
pub fn await_report(accept: impl Fn(&Report) -> bool) -> Result<Report, String> {
    let give_up = Instant::now() + Duration::from_secs(1);
    loop {
        let report = gc::find_leaks();
        if accept(&report) {
            return Ok(report);
        } else if Instant::now() > give_up {
            return Err(format!("{report}\n{}", dump()));
        }
        sleep(ms(2));
    }
}

pub fn await_leaks(count: usize) -> Result<Report, String> {
    await_report(|report| report.leaks().len() == count)
}

/// Checks that the leaks that `start` makes, and counts, are found and then collected.
#[track_caller]
pub fn assert_found(start: impl Fn() -> usize + Copy + Send + 'static) {
    persist(move || {
        await_leaks(start())?;
        wait_until(|| {
            gc::collect();
            metrics().goroutines == 1
        });
        Ok(())
    });
}
