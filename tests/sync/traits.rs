//! The traits and formatting of the types, with `std::sync` as the oracle.

use std::cell::Cell;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::sync as theirs;

use greenstack::sync as ours;

use crate::common::*;

macro_rules! auto_traits {
    ($type:ty) => {
        [
            implements!($type: Send),
            implements!($type: Sync),
            implements!($type: Unpin),
            implements!($type: UnwindSafe),
            implements!($type: RefUnwindSafe),
        ]
    };
}

macro_rules! assert_same_auto_traits {
    ($($type:tt)+) => {
        assert_eq!(auto_traits!(ours::$($type)+), auto_traits!(theirs::$($type)+), stringify!($($type)+));
    };
}

#[test]
fn auto_traits_match_std() {
    macro_rules! for_values {
        ($($value:ty),+) => {$(
            assert_same_auto_traits!(Mutex<$value>);
            assert_same_auto_traits!(MutexGuard<'static, $value>);
            assert_same_auto_traits!(RwLock<$value>);
            assert_same_auto_traits!(RwLockReadGuard<'static, $value>);
            assert_same_auto_traits!(RwLockWriteGuard<'static, $value>);
            assert_same_auto_traits!(OnceLock<$value>);
            assert_same_auto_traits!(LazyLock<$value>);
            assert_same_auto_traits!(LazyLock<u8, $value>);
        )+};
    }
    type OnlySync = theirs::MutexGuard<'static, u8>;
    for_values!(u8, Cell<u8>, Rc<u8>, OnlySync, std::marker::PhantomPinned);
    assert_same_auto_traits!(Condvar);
    assert_same_auto_traits!(Barrier);
    assert_same_auto_traits!(Once);
    assert_eq!(auto_traits!(ours::WaitGroup), [true; 5]);
}

#[test]
fn formatting_matches_std() {
    macro_rules! texts {
        ($sync:ident) => {{
            let (mutex, lock) = ($sync::Mutex::from("a"), $sync::RwLock::<f32>::default());
            let mut texts = vec![format!("{mutex:?} {lock:#?}")];
            let (guard, reader) = (mutex.lock().unwrap(), lock.read().unwrap());
            texts.push(format!(
                "{mutex:?} {lock:?} {guard:?} {guard:>3} {reader:.2}"
            ));
            drop(reader);
            let writer = lock.write().unwrap();
            texts.push(format!("{lock:?} {writer:?} {writer}"));
            let (barrier, once) = ($sync::Barrier::new(1), $sync::Once::new());
            texts.push(format!("{barrier:?} {:?} {once:?}", barrier.wait()));
            let condvar = $sync::Condvar::default();
            let waited = condvar.wait_timeout(guard, ms(0));
            texts.push(format!("{condvar:?} {waited:?}"));
            let (cell, lazy) = ($sync::OnceLock::from(1), $sync::LazyLock::<u8>::default());
            texts.push(format!("{cell:?} {lazy:?}"));
            texts
        }};
    }
    // Some versions of `std` put a mutex's placeholder in quotation marks.
    let unquoted = |text: &String| text.replace("\"<locked>\"", "<locked>");
    let expected = Vec::from_iter(texts!(theirs).iter().map(unquoted));
    assert_eq!(texts!(ours), expected);
    let group = ours::WaitGroup::new();
    assert_eq!(format!("{:?}", group.clone()), "WaitGroup { members: 2 }");
}

#[test]
fn locks_hold_unsized_values() {
    let mutex: &ours::Mutex<[u8]> = &ours::Mutex::new([1, 2, 3]);
    mutex.lock().unwrap().reverse();
    assert_eq!(*mutex.lock().unwrap(), [3, 2, 1]);

    let lock: Box<ours::RwLock<dyn Iterator<Item = u8>>> = Box::new(ours::RwLock::new(1..3));
    assert_eq!(lock.write().unwrap().next(), Some(1));
}

#[test]
fn a_read_guard_is_covariant() {
    fn shorten<'a>(
        guard: ours::RwLockReadGuard<'a, &'static str>,
    ) -> ours::RwLockReadGuard<'a, &'a str> {
        guard
    }
    assert_eq!(*shorten(ours::RwLock::new("a").read().unwrap()), "a");
}
