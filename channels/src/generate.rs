//! Goroutines that act as iterators.

use greenstack_runtime::generator::{Yielder, generator};
use greenstack_runtime::go;

use crate::{Receiver, bounded};

/// Starts a goroutine that sends each item of the iterator that it makes with `items`.
#[track_caller]
fn produce<I>(capacity: usize, items: impl FnOnce() -> I + Send + 'static) -> Receiver<I::Item>
where
    I: Iterator<Item: Send + 'static>,
{
    let (sender, receiver) = bounded(capacity);
    go(move || {
        for item in items() {
            if sender.send(item).is_err() {
                break;
            }
        }
    });
    receiver
}

/// Runs `body` in a goroutine, and returns a receiver of what it yields.
///
/// Unlike a generator it is eager: the body runs ahead until `capacity` items are waiting, possibly
/// in parallel with its consumers. Once every receiver is dropped, the body is unwound from the
/// yield that it is in or comes to next. When the body returns or panics, the channel disconnects.
///
/// ```
/// let fibonacci = greenstack::chan::generate(0, |y| {
///     let (mut a, mut b) = (0_u64, 1);
///     loop {
///         y.yield_(a);
///         (a, b) = (b, a + b);
///     }
/// });
/// assert!(fibonacci.into_iter().take(7).eq([0, 1, 1, 2, 3, 5, 8]));
/// ```
#[track_caller]
pub fn generate<T, F>(capacity: usize, body: F) -> Receiver<T>
where
    T: Send + 'static,
    F: FnOnce(&Yielder<T>) + Send + 'static,
{
    produce(capacity, move || generator(body))
}

/// Moves an iteration into a goroutine of its own. Implemented for everything that is iterable,
/// owned and `Send`.
///
/// ```
/// use greenstack::chan::IntoChan;
///
/// // Two stages, each running up to 16 items ahead of the next.
/// let squares = (1..=4).map(|n| n * n).into_chan(16);
/// let labels = squares.into_iter().map(|n| format!("<{n}>")).into_chan(16);
/// assert_eq!(String::from_iter(labels), "<1><4><9><16>");
/// ```
pub trait IntoChan: IntoIterator<Item: Send + 'static> + Send + Sized + 'static {
    /// Starts a goroutine that sends the items on a channel of the given capacity. It stops when
    /// they run out or when every receiver has been dropped.
    ///
    /// ```
    /// use greenstack::chan::IntoChan;
    ///
    /// assert!((0..).into_chan(0).into_iter().take(3).eq([0, 1, 2]));
    /// ```
    #[track_caller]
    fn into_chan(self, capacity: usize) -> Receiver<Self::Item> {
        produce(capacity, move || self.into_iter())
    }
}

impl<I: IntoIterator<Item: Send + 'static> + Send + 'static> IntoChan for I {}
