//! The sending end of a channel.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use greenstack_runtime::handle::Handle;
use greenstack_runtime::wait::{self, Here};

use crate::channel::{Channel, Failure, Side, Slot, Timeout, Vacate};
use crate::{SendError, SendFuture, SendTimeoutError, TrySendError};

/// The sending end of a channel. Clone it for more senders; when the last is dropped, receivers
/// get what is still queued and then an error.
///
/// ```
/// use greenstack::{chan, go};
///
/// let (tx, rx) = chan::unbounded();
/// for n in 1..=3 {
///     let tx = tx.clone();
///     go(move || tx.send(n));
/// }
/// drop(tx);
/// assert_eq!(rx.iter().sum::<i32>(), 6);
/// ```
pub struct Sender<T> {
    handle: Handle<Channel>,
    /// Invariant, because all the handles of a channel must agree on the type.
    message: PhantomData<*mut T>,
}

// SAFETY: the channel is guarded by its lock, and only ever moves messages between its users.
unsafe impl<T: Send> Send for Sender<T> {}
// SAFETY: as above. No two users see one message at the same time.
unsafe impl<T: Send> Sync for Sender<T> {}
impl<T> UnwindSafe for Sender<T> {}
impl<T> RefUnwindSafe for Sender<T> {}

/// Takes an unsent message out of its slot, as an error.
///
/// # Safety
///
/// The slot must hold a message, which must not be used again.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) unsafe fn refused<T, E>(slot: *mut T, error: fn(T) -> E) -> Result<(), E> {
    // SAFETY: passed on to the caller.
    unsafe {
        let _vacate = Vacate::new(slot);
        Err(error(slot.read()))
    }
}

impl<T> Sender<T> {
    /// # Safety
    ///
    /// `handle` must be a new sending handle of a channel of `T`s.
    pub(crate) unsafe fn new(handle: Handle<Channel>) -> Self {
        let message = PhantomData;
        Self { handle, message }
    }

    #[inline(always)]
    pub(crate) fn handle(&self) -> &Handle<Channel> {
        &self.handle
    }

    /// Sends a message, waiting for room or, at capacity zero, for a receiver to take it.
    ///
    /// Fails, returning the message, if every receiver has been dropped.
    ///
    /// ```
    /// use greenstack::chan::{self, SendError};
    ///
    /// let (tx, rx) = chan::bounded(0);
    /// greenstack::go(move || rx.recv());
    /// assert_eq!(tx.send(1), Ok(()));
    /// assert_eq!(tx.send(2), Err(SendError(2)));
    /// ```
    #[track_caller]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        let here = Here::checkpoint();
        let mut slot = Slot::<T>::EMPTY;
        let (slot, channel) = (slot.as_ptr(), self.handle.enter());
        // SAFETY: this is a sender of `T`s, and the slot still holds the message after an error.
        unsafe {
            slot.write(message);
            match channel.transfer(here, Side::Send, slot, Location::caller()) {
                Ok(()) => Ok(()),
                Err(_) => refused(slot, SendError),
            }
        }
    }

    /// Sends a message if there is room or, at capacity zero, a receiver is waiting.
    ///
    /// ```
    /// use greenstack::chan::{self, TrySendError};
    ///
    /// let (tx, rx) = chan::bounded(1);
    /// assert_eq!(tx.try_send(1), Ok(()));
    /// assert_eq!(tx.try_send(2), Err(TrySendError::Full(2)));
    /// drop(rx);
    /// assert_eq!(tx.try_send(3), Err(TrySendError::Disconnected(3)));
    /// ```
    #[track_caller]
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        wait::schedule_point();
        let errors = [TrySendError::Full, TrySendError::Disconnected];
        self.send_within(Here::get(), message, &Timeout::Now, errors)
    }

    /// Like [`send`](Self::send), but gives up after `timeout` and returns the message.
    ///
    /// ```
    /// use greenstack::chan::{self, SendTimeoutError};
    /// use std::time::Duration;
    ///
    /// let (tx, _rx) = chan::bounded(0);
    /// let result = tx.send_timeout(1, Duration::from_millis(1));
    /// assert_eq!(result, Err(SendTimeoutError::Timeout(1)));
    /// ```
    #[track_caller]
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        let errors = [SendTimeoutError::Timeout, SendTimeoutError::Disconnected];
        self.send_within(
            Here::checkpoint(),
            message,
            &Timeout::After(timeout),
            errors,
        )
    }

    /// Like [`send`](Self::send), but gives up at `deadline` and returns the message. A send that
    /// need not wait succeeds even after the deadline.
    ///
    /// ```
    /// use std::time::Instant;
    ///
    /// let (tx, _rx) = greenstack::chan::bounded(1);
    /// assert!(tx.send_deadline(1, Instant::now()).is_ok());
    /// assert!(tx.send_deadline(2, Instant::now()).is_err());
    /// ```
    #[track_caller]
    pub fn send_deadline(&self, message: T, deadline: Instant) -> Result<(), SendTimeoutError<T>> {
        let errors = [SendTimeoutError::Timeout, SendTimeoutError::Disconnected];
        self.send_within(Here::checkpoint(), message, &Timeout::At(deadline), errors)
    }

    #[track_caller]
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn send_within<E>(
        &self,
        here: Here,
        message: T,
        timeout: &Timeout,
        [timed_out, disconnected]: [fn(T) -> E; 2],
    ) -> Result<(), E> {
        let mut slot = Slot::<T>::EMPTY;
        let (slot, channel) = (slot.as_ptr(), self.handle.enter());
        // SAFETY: this is a sender of `T`s, and the slot still holds the message after an error.
        unsafe {
            slot.write(message);
            match channel.send_until(here, slot, timeout, Location::caller()) {
                Ok(()) => Ok(()),
                Err(Failure::TimedOut) => refused(slot, timed_out),
                Err(Failure::Disconnected) => refused(slot, disconnected),
            }
        }
    }

    /// Like [`send`](Self::send), as a future for any executor. [`SendFuture`] says what happens
    /// when it is cancelled.
    ///
    /// ```
    /// let (tx, rx) = greenstack::chan::bounded(0);
    /// let receiver = greenstack::go(move || rx.recv());
    /// greenstack::wait(async { tx.send_async(1).await }).unwrap();
    /// assert_eq!(receiver.join().unwrap(), Ok(1));
    /// ```
    pub fn send_async(&self, message: T) -> SendFuture<'_, T> {
        SendFuture::new(self, message)
    }

    /// The number of messages in the channel. At capacity zero there are never any.
    ///
    /// ```
    /// let (tx, _rx) = greenstack::chan::unbounded();
    /// tx.send('a').unwrap();
    /// assert_eq!(tx.len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        self.handle.enter().len()
    }

    /// Whether the channel holds no messages.
    ///
    /// ```
    /// let (tx, _rx) = greenstack::chan::unbounded::<u8>();
    /// assert!(tx.is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the channel holds as many messages as it can. At capacity zero it always does.
    ///
    /// ```
    /// let (tx, _rx) = greenstack::chan::bounded(1);
    /// tx.send('a').unwrap();
    /// assert!(tx.is_full());
    /// ```
    pub fn is_full(&self) -> bool {
        self.handle.enter().is_full()
    }

    /// The most messages that the channel can hold, or `None` if it is unbounded.
    ///
    /// ```
    /// let (tx, _rx) = greenstack::chan::bounded::<u8>(4);
    /// assert_eq!(tx.capacity(), Some(4));
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        self.handle.enter().capacity()
    }

    /// Whether both senders belong to one channel.
    ///
    /// ```
    /// let (tx, _rx) = greenstack::chan::unbounded::<u8>();
    /// assert!(tx.same_channel(&tx.clone()));
    /// ```
    pub fn same_channel(&self, other: &Self) -> bool {
        self.handle.as_ptr() == other.handle.as_ptr()
    }
}

impl<T> Clone for Sender<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        // SAFETY: the duplicate of a sending handle is a new one of the same channel.
        unsafe {
            Self::new(Channel::duplicate(
                &self.handle,
                Side::Send,
                Location::caller(),
            ))
        }
    }
}

impl<T> Drop for Sender<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is a sending handle, and its last use.
        unsafe { Channel::release(&self.handle, Side::Send) }
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Sender { .. }")
    }
}
