//! What a report says.

use std::hint::black_box;
use std::sync::Arc;

use greenstack::chan::{bounded, never};
use greenstack::sync::Mutex;
use greenstack::{Builder, gc, go, metrics};

use crate::support::{await_leaks, await_report, in_runtime, persist};

#[track_caller]
fn assert_says(report: &gc::Report, phrases: &[&str]) {
    let text = report.to_string();
    for phrase in phrases {
        assert!(text.contains(phrase), "no {phrase:?} in:\n{text}");
    }
}

#[test]
fn a_leak_that_ends_a_streak_of_handoffs_is_found_at_its_last_wait() {
    const LINE: u32 = line!();
    #[inline(never)]
    fn ask_once_too_often() {
        let (tx, rx) = bounded(0);
        let producer = tx.clone();
        go(move || (0..5_000).for_each(|n| producer.send(n).unwrap()));
        assert!(rx.iter().take(5_000).eq(0..5_000));
        black_box(rx.recv()).unwrap();
        drop(tx);
    }

    persist(|| {
        go(ask_once_too_often);
        let report = await_leaks(1)?;
        assert_eq!(report.leaks()[0].blocked_at().line(), LINE + 7);
        gc::collect();
        assert_eq!(metrics().goroutines, 1);
        Ok(())
    });
}

#[test]
fn a_leak_is_explained_by_its_sites_its_frames_and_the_holders_of_its_handles() {
    const LINE: u32 = line!();
    #[inline(never)]
    fn forget_to_close() {
        let (tx, rx) = bounded::<u32>(0);
        let summing = Builder::new()
            .name("summer")
            .go(move || rx.iter().sum::<u32>());
        drop(black_box(summing.unwrap().join()));
        drop(tx);
    }

    persist(|| {
        let closer = Builder::new().name("closer").go(forget_to_close).unwrap();
        let (report, closer) = (await_leaks(2)?, closer.goroutine().id());
        let summer = report
            .leaks()
            .iter()
            .find(|leak| leak.name() == Some("summer"))
            .unwrap();
        assert_eq!(
            (summer.spawned_at().file(), summer.blocked_at().file()),
            (file!(), file!())
        );
        assert!(report.leaks().iter().any(|leak| leak.id() == closer));
        assert!(report.is_complete() && report.suspects().is_empty());
        assert_says(
            &report,
            &[
                "2 goroutines can never wake",
                &format!("spawned at {}", summer.spawned_at()),
                &format!("blocked at {}: receive on a channel", summer.blocked_at()),
                &format!("the sender made at {}:{}:", file!(), LINE + 3),
                &format!("goroutine {closer} \"closer\""),
                &format!("the joined goroutine, goroutine {} \"summer\"", summer.id()),
                "forget_to_close",
            ],
        );
        Ok(())
    });
}

#[test]
fn identical_leaks_are_grouped_with_a_count() {
    in_runtime(|| {
        for _ in 0..50 {
            go(|| {
                let lock = Arc::new(Mutex::new(()));
                drop((lock.lock(), lock.lock()));
            });
        }
        go(|| never::<()>().recv());
        let report = await_leaks(51).unwrap();
        assert_says(
            &report,
            &[
                "(50 in all)",
                "the holder, this goroutine itself",
                "woken by nothing",
            ],
        );
        assert_eq!(report.to_string().matches("spawned at").count(), 2);
    });
}

#[test]
fn a_cycle_whose_spawner_has_not_returned_is_suspected_and_not_unwound() {
    persist(|| {
        let (to_left, left) = bounded::<()>(0);
        let (to_right, right) = bounded::<()>(0);
        // What an unoptimised build leaves behind by itself.
        // SAFETY: a sender is one word, and the copies are never used as senders.
        let stale =
            [&to_left, &to_right].map(|tx| unsafe { std::mem::transmute_copy::<_, usize>(tx) });
        black_box(&stale);
        go(move || (left.recv(), to_right));
        go(move || (right.recv(), to_left));
        await_report(|report| report.suspects().len() == 2)?;
        let report = gc::collect();
        assert!(report.leaks().is_empty());
        assert_eq!(metrics().goroutines, 3);
        assert_says(&report, &["2 suspects", "stale copies"]);
        black_box(&stale);
        Ok(())
    });
}
