//! Helpers shared by the integration tests: deadlines, and the three settings that every behaviour
//! is tested in.

// Each test binary compiles this module and uses a different part of it.
#![allow(dead_code, unused_imports, unused_macros)]

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use greenstack::Runtime;

/// How long a test may run before it counts as hung. Generous, for loaded machines and emulators.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// A timeout that a passing test never reaches.
pub const LONG: Duration = Duration::from_secs(3600);

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Runs `test` on a thread of its own, and fails if it has not ended within [`DEADLINE`].
pub fn with_deadline<T: Send + 'static>(test: impl FnOnce() -> T + Send + 'static) -> T {
    let (running, ended) = mpsc::channel::<()>();
    let name = thread::current().name().unwrap_or("test").to_owned();
    let body = thread::Builder::new().name(name).spawn(move || {
        let _running = running;
        test()
    });
    let body = body.expect("the test's thread starts");
    if ended.recv_timeout(DEADLINE) == Err(mpsc::RecvTimeoutError::Timeout) {
        panic!("the test did not end within {DEADLINE:?}");
    }
    body.join().unwrap_or_else(|p| panic::resume_unwind(p))
}

/// Where the body of a test and its tasks run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    /// Plain threads, with no runtime.
    Threads,
    /// Goroutines on a single worker.
    OneWorker,
    /// The body is a goroutine on one of three workers; tasks are threads and goroutines in turn.
    Mixed,
}

impl Setting {
    /// Runs `test` in this setting, under the deadline.
    pub fn run(self, test: impl FnOnce(&Env) + Send + 'static) {
        with_deadline(move || {
            let procs = match self {
                Self::Threads => return test(&Env::new(self)),
                Self::OneWorker => 1,
                Self::Mixed => 3,
            };
            let runtime = Runtime::builder().procs(procs).build().unwrap();
            runtime.block_on(|| test(&Env::new(self)));
        });
    }
}

/// Starts a test's tasks in the way its setting asks for.
#[derive(Clone)]
pub struct Env {
    pub setting: Setting,
    spawned: Arc<AtomicUsize>,
}

impl Env {
    fn new(setting: Setting) -> Self {
        let spawned = Arc::default();
        Self { setting, spawned }
    }

    /// Starts `task` as a thread or as a goroutine.
    #[track_caller]
    pub fn spawn<T: Send + 'static>(&self, task: impl FnOnce() -> T + Send + 'static) -> Task<T> {
        let on_thread = match self.setting {
            Setting::Threads => true,
            Setting::OneWorker => false,
            Setting::Mixed => self.spawned.fetch_add(1, SeqCst).is_multiple_of(2),
        };
        Task(if on_thread {
            Running::Thread(thread::spawn(task))
        } else {
            Running::Goroutine(greenstack::go(task))
        })
    }
}

/// A task started by [`Env::spawn`]. Join it, or its panic goes unnoticed.
#[must_use]
pub struct Task<T>(Running<T>);

enum Running<T> {
    Thread(thread::JoinHandle<T>),
    Goroutine(greenstack::JoinHandle<T>),
}

impl<T: Send + 'static> Task<T> {
    /// Waits for the task's result or panic, without holding up the caller's worker.
    pub fn try_join(self) -> thread::Result<T> {
        match self.0 {
            Running::Thread(thread) => {
                wait_until(|| thread.is_finished());
                thread.join()
            }
            Running::Goroutine(goroutine) => goroutine.join().map_err(|error| error.into_panic()),
        }
    }

    /// Waits for the task's result, and passes its panic on.
    pub fn join(self) -> T {
        self.try_join().unwrap_or_else(|p| panic::resume_unwind(p))
    }
}

/// Joins every task and returns the results in order.
pub fn join_all<T: Send + 'static>(tasks: Vec<Task<T>>) -> Vec<T> {
    tasks.into_iter().map(Task::join).collect()
}

/// Polls `condition`, letting everything else run in between.
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        greenstack::sleep(Duration::from_micros(200));
    }
}

/// Gives other tasks time to reach their blocking calls. On one worker they all do; elsewhere it
/// is only likely, so a test must pass either way.
pub fn settle() {
    greenstack::sleep(ms(15));
}

/// Runs `f`, which must panic, and returns the panic's message.
#[track_caller]
pub fn panic_message<T>(f: impl FnOnce() -> T) -> String {
    let payload: Box<dyn Any + Send> = panic::catch_unwind(AssertUnwindSafe(f))
        .err()
        .expect("the call panics");
    match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(payload) => payload.downcast_ref::<&str>().unwrap_or(&"").to_string(),
    }
}

/// Runs a closure when dropped.
pub struct OnDrop<F: FnOnce()>(Option<F>);

pub fn on_drop<F: FnOnce()>(f: F) -> OnDrop<F> {
    OnDrop(Some(f))
}

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        if let Some(f) = self.0.take() {
            f();
        }
    }
}

/// Counts the drops of the tokens it gives out.
#[derive(Clone, Debug, Default)]
pub struct Drops(Arc<AtomicUsize>);

#[derive(Debug)]
pub struct Token(Drops);

impl Drops {
    pub fn token(&self) -> Token {
        Token(self.clone())
    }

    pub fn count(&self) -> usize {
        self.0.load(SeqCst)
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, SeqCst);
    }
}

/// Turns each named `fn(&Env)` into the tests `name::threads`, `name::one_worker` and
/// `name::mixed`. A function left off the list is reported as dead code.
macro_rules! in_every_setting {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            use $crate::common::Setting;

            #[test]
            fn threads() {
                Setting::Threads.run(super::$name);
            }

            #[test]
            fn one_worker() {
                Setting::OneWorker.run(super::$name);
            }

            #[test]
            fn mixed() {
                Setting::Mixed.run(super::$name);
            }
        }
    )*};
}
pub(crate) use in_every_setting;

/// Whether a type meets some bounds, as a `bool`: `implements!(Rc<u8>: Send)` is `false`.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        // The inherent constant shadows the trait's, but exists only where the bounds hold.
        struct Probe<T: ?Sized>(std::marker::PhantomData<T>);
        #[allow(dead_code)]
        trait Fallback {
            const HOLDS: bool = false;
        }
        impl<T: ?Sized> Fallback for Probe<T> {}
        #[allow(dead_code)]
        impl<T: $($bounds)+> Probe<T> {
            const HOLDS: bool = true;
        }
        std::hint::black_box(<Probe<$type>>::HOLDS)
    }};
}
pub(crate) use implements;
