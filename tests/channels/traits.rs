//! The traits of the public types are those of crossbeam-channel's.

use std::cell::Cell;
use std::iter::FusedIterator;
use std::marker::PhantomPinned;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

use crossbeam_channel as peer;
use greenstack::chan;

use crate::common::implements;

macro_rules! auto_traits {
    ($type:ty) => {
        [
            implements!($type: Send),
            implements!($type: Sync),
            implements!($type: Unpin),
            implements!($type: UnwindSafe),
            implements!($type: RefUnwindSafe),
            implements!($type: Clone),
            implements!($type: Default),
            implements!($type: FusedIterator),
        ]
    };
}

macro_rules! assert_same_traits {
    ($($name:ident<$($parameter:tt),*>),*) => {$(
        assert_eq!(
            auto_traits!(chan::$name<$($parameter),*>),
            auto_traits!(peer::$name<$($parameter),*>),
            stringify!($name<$($parameter),*>),
        );
    )*};
}

#[test]
fn handles_and_iterators() {
    type SendOnly = Cell<u8>;
    type Local = Rc<Cell<u8>>;
    assert_same_traits!(Sender<u8>, Sender<SendOnly>, Sender<Local>);
    assert_same_traits!(Receiver<u8>, Receiver<SendOnly>, Receiver<Local>);
    assert_same_traits!(IntoIter<u8>, IntoIter<SendOnly>, IntoIter<Local>);
    assert_same_traits!(Iter<'static, SendOnly>, Iter<'static, Local>);
    assert_same_traits!(TryIter<'static, SendOnly>, TryIter<'static, Local>);
    assert!(implements!(chan::Sender<PhantomPinned>: Unpin));
    assert!(!implements!(chan::Sender<Local>: Send));
}

#[test]
fn selections() {
    assert!(implements!(chan::Select<'static>: Send + Sync + Clone + Default + Unpin));
    assert!(!implements!(chan::SelectedOperation<'static>: Send));
}
