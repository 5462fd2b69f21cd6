//! Why a goroutine gave no result.

use std::any::Any;
use std::error::Error;
use std::{fmt, io};

use parking_lot::Mutex;

use crate::wait::{Interrupt, Unwinding};

/// Why a goroutine gave no result: it panicked, it was cancelled, or it got no stack.
///
/// ```
/// let error = greenstack::go(|| panic!("out of cheese")).join().unwrap_err();
/// assert!(error.is_panic());
/// assert_eq!(error.into_panic().downcast_ref(), Some(&"out of cheese"));
/// ```
pub struct JoinError(Box<Cause>);

enum Cause {
    /// The lock only makes the error `Sync`.
    Panic(Mutex<Box<dyn Any + Send>>),
    Interrupted(Interrupt),
    NoStack(io::Error),
}

impl JoinError {
    #[cold]
    pub(crate) fn from_unwind(payload: Box<dyn Any + Send>) -> Self {
        crate::inspect::scrub_caught_exception::<8>();
        match payload.downcast::<Unwinding>() {
            Ok(unwinding) => Self::interrupted(unwinding.0),
            Err(payload) => Self(Box::new(Cause::Panic(Mutex::new(payload)))),
        }
    }

    pub(crate) fn interrupted(interrupt: Interrupt) -> Self {
        Self(Box::new(Cause::Interrupted(interrupt)))
    }

    pub(crate) fn no_stack(error: io::Error) -> Self {
        Self(Box::new(Cause::NoStack(error)))
    }

    /// Whether the goroutine panicked.
    pub fn is_panic(&self) -> bool {
        matches!(*self.0, Cause::Panic(_))
    }

    /// Whether the goroutine was unwound because its runtime shut down or it was collected as a leak.
    pub fn is_cancelled(&self) -> bool {
        matches!(*self.0, Cause::Interrupted(_))
    }

    /// The panic's payload, for [`std::panic::resume_unwind`]. If the goroutine did not panic, it is
    /// this error's message as a `String`.
    pub fn into_panic(self) -> Box<dyn Any + Send> {
        self.try_into_panic()
            .unwrap_or_else(|error| Box::new(error.to_string()))
    }

    /// The panic's payload, or this error again if the goroutine did not panic.
    pub fn try_into_panic(self) -> Result<Box<dyn Any + Send>, Self> {
        match *self.0 {
            Cause::Panic(payload) => Ok(payload.into_inner()),
            other => Err(Self(Box::new(other))),
        }
    }
}

/// The text of a panic, if it has one.
pub(crate) fn panic_message(payload: &(dyn Any + Send)) -> Option<&str> {
    let literal = payload.downcast_ref::<&str>().copied();
    literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Cause::Panic(payload) => {
                let message = panic_message(&**payload.lock()).map(str::to_owned);
                f.write_str("the goroutine panicked")?;
                message.map_or(Ok(()), |message| write!(f, ": {message}"))
            }
            Cause::Interrupted(Interrupt::Cancelled) => {
                f.write_str("the goroutine was cancelled because its runtime shut down")
            }
            Cause::Interrupted(_) => {
                f.write_str("the goroutine was cancelled because nothing could ever wake it")
            }
            Cause::NoStack(error) => write!(f, "the goroutine could not start: {error}"),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JoinError")
            .field(&format_args!("{self}"))
            .finish()
    }
}

impl Error for JoinError {}

impl std::panic::UnwindSafe for JoinError {}
impl std::panic::RefUnwindSafe for JoinError {}
