//! A non-blocking `std` socket made to look blocking: try, wait until it is ready, try again.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use super::reactor::Reactor;
use super::readiness::{Epoch, Readiness};
use super::{Direction, sys};
use crate::sched::{self, ExternalWait};
use crate::signal::LiveWait;
use crate::wait::{self, Blocked, Here, Outcome};

/// A kind of operation: the way it moves data, and how a dump describes waiting for it.
#[derive(Clone, Copy)]
pub(super) struct Operation(Direction, &'static str);

impl Operation {
    pub(super) const ACCEPT: Self = Self(Direction::Read, "accept on a socket");
    pub(super) const CONNECT: Self = Self(Direction::Write, "connect on a socket");
    pub(super) const READ: Self = Self(Direction::Read, "read from a socket");
    pub(super) const WRITE: Self = Self(Direction::Write, "write to a socket");
}

/// How the user wants operations to wait. Clones share it, as they would in the kernel.
#[derive(Default)]
struct Mode {
    nonblocking: AtomicBool,
    /// Nanoseconds for each direction; zero for no timeout.
    timeouts: [AtomicU64; 2],
}

/// Takes the socket out of every reactor when dropped.
struct Watched(Arc<Readiness>);

impl Drop for Watched {
    fn drop(&mut self) {
        self.0.unlink();
    }
}

pub(super) struct Socket<S> {
    /// Declared before `inner`, so that it drops while the descriptor is open.
    watched: Watched,
    mode: Arc<Mode>,
    inner: S,
}

impl<S: AsFd> Socket<S> {
    /// Wraps a socket that is already non-blocking.
    pub(super) fn from_nonblocking(inner: S) -> Self {
        Self::with_mode(inner, Arc::default())
    }

    /// Wraps a socket that was just made, in blocking mode.
    pub(super) fn new(inner: S) -> io::Result<Self> {
        sys::set_nonblocking(inner.as_fd(), true)?;
        Ok(Self::from_nonblocking(inner))
    }

    /// Wraps the user's socket, which keeps the blocking mode it seems to have.
    pub(super) fn adopt(inner: S) -> Self {
        // These calls fail only on what is no socket, and then so does every operation.
        let nonblocking = sys::is_nonblocking(inner.as_fd()).unwrap_or(false);
        let _ = sys::set_nonblocking(inner.as_fd(), true);
        let socket = Self::from_nonblocking(inner);
        socket.set_nonblocking(nonblocking);
        socket
    }

    /// Wraps a duplicate of this socket's descriptor.
    pub(super) fn sibling(&self, duplicate: S) -> Self {
        Self::with_mode(duplicate, Arc::clone(&self.mode))
    }

    fn with_mode(inner: S, mode: Arc<Mode>) -> Self {
        let watched = Watched(Readiness::new());
        Self {
            watched,
            mode,
            inner,
        }
    }

    pub(super) fn inner(&self) -> &S {
        &self.inner
    }

    /// Unwraps the socket, in the blocking mode the user chose unless a sibling shares it.
    pub(super) fn into_inner(self) -> S {
        drop(self.watched);
        if let Some(mode) = Arc::into_inner(self.mode) {
            let _ = sys::set_nonblocking(self.inner.as_fd(), mode.nonblocking.into_inner());
        }
        self.inner
    }

    pub(super) fn set_nonblocking(&self, nonblocking: bool) {
        self.mode.nonblocking.store(nonblocking, Relaxed);
    }

    pub(super) fn set_timeout(&self, direction: Direction, timeout: Option<Duration>) {
        // Centuries too many to count are as good as no timeout.
        let nanos = timeout.and_then(|timeout| timeout.as_nanos().try_into().ok());
        self.mode.timeouts[direction as usize].store(nanos.unwrap_or(0), Relaxed);
    }

    fn deadline(&self, direction: Direction) -> Option<Instant> {
        match self.mode.timeouts[direction as usize].load(Relaxed) {
            0 => None,
            nanos => wait::deadline_after(Duration::from_nanos(nanos)),
        }
    }

    /// Repeats `attempt` until it would not block. On a timeout its last error is returned, so the
    /// kind is `WouldBlock`, as with a blocking socket on Unix.
    #[track_caller]
    pub(super) fn perform<T>(
        &self,
        operation: Operation,
        mut attempt: impl FnMut(&S) -> io::Result<T>,
    ) -> io::Result<T> {
        self.drive(operation, |_| false, |_| attempt(&self.inner))
    }

    /// Reads up to `room` bytes from a stream.
    ///
    /// A read that leaves room has emptied the socket. The next one then waits first, which saves
    /// a request-and-reply protocol one failing system call in every three.
    #[track_caller]
    pub(super) fn read_stream(
        &self,
        room: usize,
        mut read: impl FnMut(&S) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let readiness = &self.watched.0;
        let is_futile = |epoch| room > 0 && readiness.is_drained(epoch);
        self.drive(Operation::READ, is_futile, |epoch| {
            let count = read(&self.inner)?;
            if (1..room).contains(&count) {
                readiness.set_drained(epoch);
            }
            Ok(count)
        })
    }

    #[track_caller]
    fn drive<T>(
        &self,
        operation: Operation,
        is_futile: impl FnOnce(Epoch) -> bool,
        mut attempt: impl FnMut(Epoch) -> io::Result<T>,
    ) -> io::Result<T> {
        Here::checkpoint();
        let Operation(direction, _) = operation;
        let mut epoch = self.watched.0.epoch(direction);
        if self.mode.nonblocking.load(Relaxed) {
            return attempt(epoch).inspect_err(|_| wait::poll_point());
        }
        let deadline = self.deadline(direction);
        let mut must_wait = is_futile(epoch);
        loop {
            let expired = must_wait && self.wait(operation, epoch, deadline)?;
            epoch = self.watched.0.epoch(direction);
            match attempt(epoch) {
                Err(error) if error.kind() == ErrorKind::WouldBlock && !expired => must_wait = true,
                result => return result,
            }
        }
    }

    /// Waits until `epoch` may have ended, and returns whether the deadline has passed.
    #[track_caller]
    fn wait(
        &self,
        Operation(direction, what): Operation,
        epoch: Epoch,
        deadline: Option<Instant>,
    ) -> io::Result<bool> {
        let fd = self.inner.as_fd().as_raw_fd();
        let left = || deadline.map(|deadline| deadline.saturating_duration_since(wait::now()));
        if let Some(reactor) = sched::worker_poller(Reactor::new).transpose()? {
            let readiness = &self.watched.0;
            let external = ExternalWait::begin();
            readiness.enqueue(fd, direction, epoch, &reactor)?;
            let reason = LiveWait::new(what, readiness);
            let blocked = Blocked::new(&reason, Location::caller()).external();
            let outcome = wait::block(&blocked, deadline, || readiness.epoch(direction) != epoch);
            if !matches!(outcome, Outcome::Done) {
                readiness.dequeue(direction, wait::current_id());
            }
            // A goroutine that cannot be unwound would never drop it, and a shutdown waits for it.
            drop(external);
            if let Outcome::Interrupted(interrupt) = outcome {
                wait::unwind(interrupt);
            }
        } else {
            sys::poll(fd, direction, left())?;
        }
        Ok(left() == Some(Duration::ZERO))
    }
}
