//! What the primitives tell dumps and the tracer.

use greenstack::sync::{Barrier, Condvar, LazyLock, Mutex, Once, OnceLock, RwLock, WaitGroup};
use greenstack::{Runtime, gc, go, sleep};

use crate::common::*;

/// Runs `test` on one worker, with no automatic cycle to collect its goroutines first.
fn without_the_cycle(test: fn()) {
    let builder = Runtime::builder().procs(1).gc(gc::Mode::Off);
    with_deadline(move || builder.build().unwrap().block_on(test));
}

/// Starts a goroutine that blocks in `$call`, and returns its id and the line.
macro_rules! blocked_in {
    ($call:expr) => {{
        let goroutine = go(|| _ = $call).goroutine();
        settle();
        (goroutine.id(), line!())
    }};
}

#[test]
fn a_dump_names_the_wait_and_the_line_of_the_caller() {
    static MUTEX: Mutex<()> = Mutex::new(());
    static LOCK: RwLock<()> = RwLock::new(());
    static LAZY: LazyLock<()> = LazyLock::new(|| sleep(LONG));
    without_the_cycle(|| {
        let _guards = (MUTEX.lock(), LOCK.write());
        let member = WaitGroup::new();
        let group = member.clone();
        blocked_in!(*LAZY);
        let waits = [
            blocked_in!(MUTEX.lock()),
            blocked_in!(LOCK.read()),
            blocked_in!(LOCK.write()),
            blocked_in!(Condvar::new().wait(Mutex::new(()).lock().unwrap())),
            blocked_in!(Barrier::new(2).wait()),
            blocked_in!(Once::new().wait()),
            blocked_in!(OnceLock::<()>::new().wait()),
            blocked_in!(*LAZY),
            blocked_in!(group.wait()),
        ];
        let dump = greenstack::dump();
        for (id, line) in waits {
            let entry = dump.goroutines().iter().find(|entry| entry.id() == id);
            let site = entry.unwrap().blocked_at().unwrap();
            assert_eq!((site.file(), site.line()), (file!(), line));
        }
        let text = dump.to_string();
        for name in ["Mutex", "RwLock", "Condvar", "Barrier", "Once", "WaitGroup"] {
            assert!(text.contains(&format!(" a {name}")), "{name} in {text}");
        }
    });
}

#[test]
fn a_collected_holder_poisons_its_static_lock_and_takes_the_waiters_along() {
    static MUTEX: Mutex<()> = Mutex::new(());
    without_the_cycle(|| {
        let holder = go(|| drop((MUTEX.lock(), MUTEX.lock())));
        settle();
        let waiter = go(|| drop(MUTEX.lock()));
        settle();
        assert_eq!(gc::collect().leaks().len(), 2);
        assert!(holder.join().is_err() && waiter.join().is_err());
        assert!(MUTEX.lock().is_err());
    });
}

#[test]
fn whoever_waits_behind_a_sleeping_reader_is_live() {
    static LOCK: RwLock<()> = RwLock::new(());
    without_the_cycle(|| {
        blocked_in!((LOCK.read(), sleep(LONG)));
        blocked_in!(LOCK.write());
        blocked_in!(LOCK.read());
        assert!(gc::collect().leaks().is_empty());
    });
}
