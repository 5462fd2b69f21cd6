//! What the automatic cycle writes to standard error.

use std::collections::HashMap;
use std::fmt;
use std::fs::File;
use std::io::Write;
use std::mem::ManuallyDrop;
use std::os::fd::FromRawFd;

use super::display::groups;
use super::{Key, Report};

/// Keeps a program that leaks all the time from flooding its log: each kind of leak is explained
/// once, and then counted at each power of ten.
#[derive(Default)]
pub(crate) struct Log(HashMap<Key, usize>);

impl Log {
    pub(crate) fn write(&mut self, mut report: Report, outcome: &str) {
        let mut counted = Vec::new();
        for (leak, count) in groups(&report.leaks) {
            let key = leak.group.key;
            let total = self.0.entry(key).or_default();
            let before = std::mem::replace(total, *total + count);
            counted.extend((before > 0).then_some(key));
            if before > 0 && total.ilog10() > before.ilog10() {
                let Key {
                    spawned_at,
                    blocked_at,
                    ..
                } = key;
                warn(format_args!(
                    "{total} goroutines spawned at {spawned_at} have now leaked at {blocked_at}"
                ));
            }
        }
        report
            .leaks
            .retain(|leak| !counted.contains(&leak.group.key));
        if report.leaks.is_empty() && report.threads.is_empty() {
            return;
        }
        let outcome = if report.leaks.is_empty() { "" } else { outcome };
        warn(format_args!("{report}{outcome}"));
        forget_symbols();
    }
}

/// Writes past the lock of `Stderr`, which a leaked goroutine may hold, and past a test harness's
/// capture, which shows nothing of a test that hangs.
pub(crate) fn warn(message: fmt::Arguments<'_>) {
    // SAFETY: the descriptor is only written to, and is not closed.
    let mut stderr = ManuallyDrop::new(unsafe { File::from_raw_fd(libc::STDERR_FILENO) });
    // There is nowhere else to say that this failed.
    let _ = stderr.write_all(format!("greenstack: {message}\n").as_bytes());
}

/// Gives back the megabytes of debug information that a backtrace loads. Every later scan would
/// have to read them.
fn forget_symbols() {
    backtrace::clear_symbol_cache();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}
