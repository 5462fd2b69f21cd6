//! Ending a runtime. Each worker leaves when the last goroutine has ended, and then the monitor.

use std::panic::Location;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Runtime;
use crate::local::Local;
use crate::sched::{ExternalWait, Shared};
use crate::signal::LiveWait;
use crate::wait::{self, Blocked, Unparker};

/// How long goroutines that cannot be unwound may wait, with nothing in the runtime left to wake
/// them, before they are left behind. With `panic = "abort"` that is how most of them end.
const PATIENCE: Duration = Duration::from_millis(if cfg!(panic = "abort") { 20 } else { 2000 });
const LOOK_EVERY: Duration = Duration::from_millis(10);

#[derive(Default)]
struct State {
    /// Workers whose threads were started and that have not left.
    working: usize,
    /// Workers that have left but whose threads stay.
    staying: Vec<usize>,
    closer: Option<Unparker>,
}

/// Tells the thread that drops a runtime when its workers have left.
#[derive(Default)]
pub(crate) struct Departures(Mutex<State>);

impl Departures {
    pub(super) fn expect_one(&self) {
        self.0.lock().working += 1;
    }

    pub(super) fn are_complete(&self) -> bool {
        self.0.lock().working == 0
    }
}

/// The end of a worker's thread.
pub(super) fn leave(shared: Arc<Shared>, index: usize, may_exit: bool) {
    let mut state = shared.departures.0.lock();
    state.staying.extend((!may_exit).then_some(index));
    state.working -= 1;
    let closer = (state.working == 0).then(|| state.closer.take());
    drop(state);
    if let Some(closer) = closer {
        closer.inspect(Unparker::unpark);
        shared.monitor.wake();
    }
    drop(shared);
    if !may_exit {
        loop {
            thread::park();
        }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let shared = &self.shared;
        let inside =
            Local::get().worker_of(shared).is_some() || shared.blocking.is_current_thread();
        if !inside {
            shared.departures.0.lock().closer = Some(Unparker::current());
        }
        shared.close();
        if inside || !await_workers(shared) {
            return;
        }
        let staying = std::mem::take(&mut shared.departures.0.lock().staying);
        let workers = self.workers.drain(..).enumerate();
        let exiting = workers.filter_map(|(index, it)| (!staying.contains(&index)).then_some(it));
        for thread in exiting.chain(self.monitor.take()) {
            // A thread that panicked has already said why.
            let _ = thread.join();
        }
    }
}

/// Returns whether every worker has left.
fn await_workers(shared: &Arc<Shared>) -> bool {
    let _real_time = ExternalWait::begin();
    let reason = LiveWait::new("shut a runtime down", shared);
    let blocked = Blocked::new(&reason, Location::caller()).external();
    let done = || shared.departures.are_complete();
    let mut progress = (shared.live(), Instant::now());
    while !wait::block_uninterruptibly_until(&blocked, wait::now() + LOOK_EVERY, done) {
        let live = shared.live();
        let timed = shared.remotes.iter().any(|remote| remote.timers.len() > 0);
        let queued = shared
            .remotes
            .iter()
            .any(|remote| remote.bound() + remote.stealable() > 0);
        let stuck = shared.is_asleep() && !timed && !queued && !shared.waits_externally();
        if !stuck || live == 0 || live != progress.0 {
            progress = (live, Instant::now());
        } else if progress.1.elapsed() >= PATIENCE {
            if cfg!(panic = "unwind") {
                crate::warn(format_args!(
                    "a runtime has shut down without {live} goroutine(s) that wait where they \
                     cannot be unwound, such as in a destructor; its threads stay until they \
                     end\n{}",
                    crate::Dump::of(shared),
                ));
            }
            return false;
        }
    }
    true
}
