//! What the models share.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::{Arc, Mutex};

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicUsize;

/// No bound on preemptions.
pub const EXHAUSTIVE: Option<usize> = None;

/// Runs `model` under every schedule with at most `preemptions`, or `LOOM_MAX_PREEMPTIONS`.
pub fn check(preemptions: Option<usize>, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(preemptions);
    builder.check(model);
}

/// Like [`check`], and asserts that `model` returns each of `expected` and nothing else. So a model
/// cannot pass by never reaching the race that it is about.
#[track_caller]
pub fn check_outcomes<T: Ord + Debug + Send + 'static>(
    preemptions: Option<usize>,
    expected: impl IntoIterator<Item = T>,
    model: impl Fn() -> T + Send + Sync + 'static,
) {
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let record = Arc::clone(&seen);
    check(preemptions, move || {
        let outcome = model();
        record.lock().unwrap().insert(outcome);
    });
    assert_eq!(*seen.lock().unwrap(), BTreeSet::from_iter(expected));
}

/// Starts a loom thread that shares `state`.
pub fn thread<S: 'static, T: 'static>(
    state: &Arc<S>,
    main: impl FnOnce(&S) -> T + 'static,
) -> loom::thread::JoinHandle<T> {
    let state = Arc::clone(state);
    loom::thread::spawn(move || main(&state))
}

/// Ordinary memory. Loom fails the model if two accesses to it race.
#[derive(Default)]
pub struct Plain(UnsafeCell<u32>);

// SAFETY: loom runs one thread at a time, and reports the races that real threads would have.
unsafe impl Sync for Plain {}

impl Plain {
    #[track_caller]
    pub fn get(&self) -> u32 {
        // SAFETY: as for `Sync`.
        self.0.with(|value| unsafe { *value })
    }

    #[track_caller]
    pub fn bump(&self) {
        // SAFETY: as for `Sync`.
        self.0.with_mut(|value| unsafe { *value += 1 });
    }
}

/// A message that checks it is handed over in good order, and counts its drop.
pub struct Parcel {
    label: u32,
    contents: Plain,
    drops: Drops,
}

impl Parcel {
    pub fn open(self) -> u32 {
        self.label
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        self.contents.bump();
        self.drops.0.fetch_add(1, Relaxed);
    }
}

/// Makes parcels, and counts those that have been dropped. Loom does not see the count.
#[derive(Clone, Default)]
pub struct Drops(Arc<std::sync::atomic::AtomicUsize>);

impl Drops {
    pub fn parcel(&self, label: u32) -> Parcel {
        let (contents, drops) = (Plain::default(), self.clone());
        contents.bump();
        Parcel {
            label,
            contents,
            drops,
        }
    }

    pub fn count(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// Stands in for a crossbeam queue, and promises no more than release and acquire.
#[derive(Default)]
pub struct Queue(AtomicUsize);

impl Queue {
    pub fn push(&self) {
        self.0.fetch_add(1, Release);
    }

    pub fn is_empty(&self) -> bool {
        self.0.load(Acquire) == 0
    }

    pub fn pop(&self) -> bool {
        let take = |len: usize| len.checked_sub(1);
        self.0.fetch_update(AcqRel, Acquire, take).is_ok()
    }
}
