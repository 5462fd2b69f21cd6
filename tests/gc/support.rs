//! Running a test where only it calls the tracer.

use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, thread};

use greenstack::gc::{self, Mode, Report};
use greenstack::{Runtime, dump, metrics, sleep};

use crate::common::{ms, wait_until, with_deadline};

const ATTEMPTS: usize = 4;
/// On a slow machine one look can outlast the time allowed.
const FEWEST_LOOKS: usize = 10;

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

/// Runs `attempt` in a new runtime. If it misses its leaks, the calling test is run again alone.
///
/// A stale word that happens to equal an address hides a leak for as long as it stays, and the other
/// tests of a process leave many.
#[track_caller]
pub fn persist(attempt: impl Fn() -> Result<(), String> + Copy + Send + 'static) {
    const ALONE: &str = "GC_TEST_ALONE";
    let Err(report) = in_runtime(attempt) else {
        return;
    };
    assert!(env::var_os(ALONE).is_none(), "{report}");
    let mut test = Command::new(env::current_exe().unwrap());
    test.args(["--exact", thread::current().name().unwrap()])
        .env(ALONE, "1");
    let passes = |_| String::from_utf8_lossy(&test.output().unwrap().stdout).contains(" 1 passed");
    assert!((0..ATTEMPTS).any(passes), "{report}");
}

/// Traces until a report satisfies `accept`, which goroutines that are still on their way delay.
pub fn await_report(accept: impl Fn(&Report) -> bool) -> Result<Report, String> {
    let give_up = Instant::now() + Duration::from_secs(1);
    let mut looks = 0;
    loop {
        looks += 1;
        let report = gc::find_leaks();
        if accept(&report) {
            return Ok(report);
        } else if looks >= FEWEST_LOOKS && Instant::now() > give_up {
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
