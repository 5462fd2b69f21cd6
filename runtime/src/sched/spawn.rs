//! Making a goroutine and queueing it.

use std::panic::Location;
use std::sync::Arc;

use super::{Shared, Worker};
use crate::local::Local;
use crate::stack::Stack;
use crate::task::{self, Epilogue, Extra, JoinError, JoinHandle, Role, Runnable, Spec, TaskRef};
use crate::wait::{self, Interrupt};

/// What a spawner may choose.
pub(crate) struct Options {
    pub(crate) role: Role,
    pub(crate) site: &'static Location<'static>,
    pub(crate) name: Option<Box<str>>,
    /// A stack of its own size. Others take one when they start.
    pub(crate) stack: Option<Stack>,
}

impl Options {
    #[inline]
    #[track_caller]
    pub(crate) fn new(role: Role) -> Self {
        Self {
            role,
            site: Location::caller(),
            name: None,
            stack: None,
        }
    }
}

/// Starts `closure` as a goroutine of `runtime`.
///
/// # Safety
///
/// Whatever the closure, its result and the epilogue borrow stays valid until the epilogue has begun
/// or, for [`Role::Main`], the handle has seen the goroutine finish, and in any case while the handle
/// exists.
#[inline]
pub(crate) unsafe fn spawn<F, T, E>(
    runtime: &Arc<Shared>,
    options: Options,
    closure: F,
    epilogue: E,
) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send,
    T: Send,
    E: Epilogue + Send,
{
    let local = Local::get();
    let worker = local.worker_of(runtime);
    let plain = options.name.is_none() && options.role != Role::Main && !runtime.migrates;
    let spec = Spec {
        id: local.ids().take(),
        spawner: local.current().id(),
        role: options.role,
        site: options.site,
        shard: worker.map_or(runtime.remotes.len(), |worker| worker.index) as u32,
        stack: options.stack,
        extra: (!plain).then(|| extra(runtime, options.name)),
    };
    let (task, handle) = task::allocate(spec, closure, epilogue);
    launch(runtime, local, worker, task);
    handle
}

#[inline(never)]
fn extra(runtime: &Arc<Shared>, name: Option<Box<str>>) -> Box<Extra> {
    let mut extra = Extra::boxed();
    if let Some(name) = name {
        extra.name = Some(name);
    }
    extra.migrates_in = runtime.migrates.then(|| Arc::clone(runtime));
    extra
}

#[inline(never)]
fn launch(runtime: &Shared, local: &'static Local, worker: Option<&Worker>, task: TaskRef) {
    // SAFETY: the goroutine is new, and the registry or `refused` keeps it alive.
    let runnable = unsafe { Runnable::from_raw(task.as_ptr()) };
    let tally = worker.map_or(&runtime.outside, |worker| &worker.counters().tally);
    match runtime.shards[task.shard as usize].insert(local, task, &tally.spawned) {
        Ok(()) => match worker {
            Some(worker) => worker.push_spawned(runnable),
            None => runtime.inject(runnable),
        },
        Err(refused) => refuse(runnable, refused),
    }
    wait::schedule_point();
}

#[cold]
fn refuse(task: Runnable, _alive: TaskRef) {
    // SAFETY: the goroutine was never queued, so nothing else completes it.
    unsafe { task.complete(Some(JoinError::interrupted(Interrupt::Cancelled))) };
    task.set_phase(task::Phase::Gone);
}
