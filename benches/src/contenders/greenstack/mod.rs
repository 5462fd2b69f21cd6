//! The workloads on greenstack, through its public interface and on default settings.

mod channels;
mod echo;
mod generators;
mod placement;
mod spawning;

use greenstack::Runtime;

use super::{Body, Runner};
use crate::{Sample, Workload};

/// Whether a started goroutine may move to another worker.
#[derive(Clone, Copy)]
pub enum Scheduling {
    Pinned,
    Migrating,
}

pub fn body(workload: Workload) -> Body {
    match workload {
        Workload::TreeCallback => |n| Sample::time(n, generators::tree_callback),
        Workload::TreeCallbackDyn => |n| Sample::time(n, generators::tree_callback_dyn),
        Workload::TreeGenerator => |n| Sample::time(n, generators::tree),
        Workload::RangeGenerator => |n| Sample::time(n, generators::range),
        Workload::ShortGenerators => |n| Sample::time(n, generators::short),
        Workload::ShortGeneratorsUnwind => |n| Sample::time(n, generators::short_unwind),
        Workload::TreeChannel => |n| Sample::time(n, channels::tree),
        Workload::RangeChannel => |n| Sample::time(n, |n| channels::range(n, 0)),
        Workload::RangeBuffered => |n| Sample::time(n, |n| channels::range(n, 128)),
        Workload::PingPong => |n| Sample::time(n, channels::ping_pong),
        Workload::SelectFour => |n| Sample::time(n, channels::select_four),
        Workload::ManyToMany => |n| Sample::time(n, channels::many_to_many),
        Workload::SpawnJoin => |n| Sample::time(n, spawning::spawn_join),
        Workload::Skynet => |n| Sample::time(n, |n| spawning::skynet(0, n)),
        Workload::ParkMillion => spawning::park_million,
        Workload::Pool => |n| Sample::time(n, placement::pool),
        Workload::Pipeline => |n| Sample::time(n, placement::pipeline),
        Workload::SkewedLoad => |n| Sample::time(n, placement::skewed_load),
        Workload::RemoteProducer => |n| Sample::time(n, placement::remote_producer),
        Workload::Echo => |n| Sample::time(n, echo::echo),
    }
}

pub fn runner(body: Body, items: u64, workers: usize, scheduling: Scheduling) -> Runner {
    let builder = Runtime::builder().procs(workers);
    let builder = match scheduling {
        Scheduling::Pinned => builder,
        // SAFETY: the runtime runs only this module's workloads, and none of them holds a value
        // that is not `Send`, or a reference to a thread-local, across a blocking call.
        Scheduling::Migrating => unsafe { builder.migrate() },
    };
    let runtime = builder.build().unwrap_or_else(|error| panic!("{error}"));
    Box::new(move || runtime.block_on(move || body(items)))
}
