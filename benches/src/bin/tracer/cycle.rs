//! What the automatic cycle costs a busy program that has no leaks.
//!
//! Throughput varies by more than the cycle costs, so the cost is also measured directly: as the
//! processor time of the monitor thread, which runs the cycle, plus the pauses.

use std::fs;
use std::hint::black_box;
use std::time::{Duration, Instant};

use greenstack::chan::{self, Sender, bounded, unbounded};
use greenstack::gc::Mode;
use greenstack::{Runtime, go, metrics};

const RUN: Duration = Duration::from_secs(3);

/// The processor time of the runtime's monitor thread so far, in seconds. Zero without `/proc`.
fn monitor_time() -> f64 {
    let threads = fs::read_dir("/proc/self/task")
        .into_iter()
        .flatten()
        .flatten();
    let time = |thread: fs::DirEntry| {
        let read = |file| fs::read_to_string(thread.path().join(file)).ok();
        read("comm").filter(|name| name.trim() == "greenstack-mon")?;
        read("schedstat")?.split(' ').next()?.parse::<f64>().ok()
    };
    threads.filter_map(time).sum::<f64>() / 1e9
}

/// Starts that many goroutines that wait throughout, and returns what could wake them.
type Idlers = fn(usize) -> Vec<Sender<()>>;

/// The usual kind: each is given its receiver.
fn plain_idlers(count: usize) -> Vec<Sender<()>> {
    let senders = crate::growth::separate(count);
    crate::await_blocked(count);
    senders
}

/// The worst kind: each makes its own channel, so a copy of the sender stays
/// on its stack and it looks stuck until the scan finds the real one.
fn suspicious_idlers(count: usize) -> Vec<Sender<()>> {
    let (post, senders) = unbounded();
    for _ in 0..count {
        let post = post.clone();
        go(move || {
            let (tx, rx) = bounded(0);
            black_box(&tx);
            post.send(tx).unwrap();
            rx.recv()
        });
    }
    senders.iter().take(count).collect()
}

/// Items per second through two channels, and the share of the time that the monitor took.
fn run(mode: Mode, idlers: Idlers, idle: usize) -> (f64, f64) {
    Runtime::builder()
        .procs(2)
        .gc(mode)
        .build()
        .unwrap()
        .block_on(|| {
            let _senders = idlers(idle);
            let spent = || monitor_time() + metrics().tracer.total_pause.as_secs_f64();
            let (start, before) = (Instant::now(), spent());
            let pump = move || {
                let numbers = chan::generate(0, |y| (0..u64::MAX).for_each(|n| y.yield_(n)));
                numbers
                    .iter()
                    .find(|n| n % 4096 == 0 && start.elapsed() >= RUN)
                    .unwrap()
            };
            let items: u64 = [go(pump), go(pump)]
                .map(|pump| pump.join().unwrap())
                .iter()
                .sum();
            assert_eq!(metrics().tracer.leaks, 0);
            (
                items as f64 / RUN.as_secs_f64(),
                (spent() - before) / RUN.as_secs_f64(),
            )
        })
}

pub fn measure() {
    println!("| Idle goroutines | Million items/s, off | on | Time taken by the cycle |");
    println!("|---|---|---|---|");
    let kinds: [(&str, Idlers); 2] = [("plain", plain_idlers), ("suspicious", suspicious_idlers)];
    for (kind, idlers) in kinds {
        for idle in [1000, 10_000, 100_000] {
            let [off, on] = [Mode::Off, Mode::Collect].map(|mode| run(mode, idlers, idle));
            println!(
                "| {idle} {kind} | {:.0} | {:.0} | {:.2}% |",
                off.0 / 1e6,
                on.0 / 1e6,
                100.0 * (on.1 - off.1)
            );
        }
    }
}
