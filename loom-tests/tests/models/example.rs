//! The example of docs/loom.md.

use greenstack::chan::Receiver;
use greenstack::select;

/// Adds up jobs until it is told to quit.
fn total(jobs: &Receiver<u32>, quit: &Receiver<()>) -> u32 {
    let mut total = 0;
    loop {
        select! {
            recv(jobs) -> job => total += job.unwrap(),
            recv(quit) -> _ => return total,
        }
    }
}

#[cfg(loom)]
#[test]
#[should_panic(expected = "left: 0\n right: 5")]
fn no_job_is_lost() {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(|| {
        let (jobs, inbox) = greenstack::chan::bounded(1);
        let (quit, quitting) = greenstack::chan::bounded(0);
        let worker = greenstack::go(move || total(&inbox, &quitting));
        jobs.send(5).unwrap();
        drop(quit);
        assert_eq!(worker.join().unwrap(), 5);
    });
}

#[test]
fn the_fix_loses_no_job() {
    crate::support::check(Some(3), || {
        let (jobs, inbox) = greenstack::chan::bounded(1);
        let (quit, quitting) = greenstack::chan::bounded(0);
        let drained = move || total(&inbox, &quitting) + inbox.try_iter().sum::<u32>();
        let worker = greenstack::go(drained);
        jobs.send(5).unwrap();
        drop(quit);
        assert_eq!(worker.join().unwrap(), 5);
    });
}

#[test]
fn the_manual_shows_this_code() {
    let manual = include_str!("../../../docs/loom.md");
    let snippet = manual.split("```rust\n").nth(1).unwrap();
    let snippet = snippet.split("```").next().unwrap();
    let lines = include_str!("example.rs").split_inclusive('\n');
    let source: String = lines
        .filter(|it| !it.starts_with("#[should_panic"))
        .collect();
    assert!(source.contains(snippet));
}
