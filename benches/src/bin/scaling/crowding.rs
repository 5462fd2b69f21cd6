//! Sixteen workers on two cores, against two workers.

use std::thread;
use std::time::Duration;

use greenstack_benches::{Contender, Effort, Family, MarkdownTable, Workload, figure};

use crate::at_most;

const EFFORT: Effort = Effort {
    runs: 3,
    time: Duration::from_millis(100),
};

pub fn check() -> MarkdownTable {
    // Threads inherit their creator's cores, so a thread of its own keeps the limit to this check.
    let confined = thread::spawn(|| {
        if let Err(error) = confine_to_two_cores() {
            eprintln!("warning: running on all cores rather than two: {error}");
        }
        table()
    });
    confined.join().unwrap()
}

fn table() -> MarkdownTable {
    let mut table = MarkdownTable::new(["ns per item", "2 workers", "16 workers", "Slowdown"]);
    for &workload in Workload::ALL {
        if workload.family() == Family::Generators || workload.measures_memory() {
            continue;
        }
        eprintln!("crowding: {workload}");
        let [two, sixteen] = [2, 16].map(|workers| {
            let runner = Contender::Greenstack.runner(workload, workers);
            EFFORT
                .median_of(runner.expect("greenstack runs every workload"))
                .nanos
        });
        table.push(vec![
            format!("`{workload}`"),
            figure(two),
            figure(sixteen),
            at_most(2.0, "×", sixteen / two),
        ]);
    }
    table
}

#[cfg(target_os = "linux")]
fn confine_to_two_cores() -> std::io::Result<()> {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: a `cpu_set_t` is an array of integers, valid when zeroed. Both calls get its true
    // size, and every core number is below `CPU_SETSIZE`.
    let confined = unsafe {
        let mut cores: libc::cpu_set_t = std::mem::zeroed();
        libc::sched_getaffinity(0, size, &mut cores) == 0 && {
            let allowed = cores;
            (0..libc::CPU_SETSIZE as usize)
                .filter(|&core| libc::CPU_ISSET(core, &allowed))
                .skip(2)
                .for_each(|core| libc::CPU_CLR(core, &mut cores));
            libc::sched_setaffinity(0, size, &cores) == 0
        }
    };
    confined
        .then_some(())
        .ok_or_else(std::io::Error::last_os_error)
}

#[cfg(not(target_os = "linux"))]
fn confine_to_two_cores() -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}
