//! Spawning, joining and panics.

use std::cell::Cell;
use std::collections::HashSet;
use std::rc::Rc;
use std::{panic, thread};

use greenstack::chan::bounded;
use greenstack::{
    Builder, Generator, JoinError, JoinHandle, Runtime, current, generator, go, run, sleep,
    yield_now,
};

use crate::common::{Drops, implements, ms, on_drop, panic_message, wait_until, with_deadline};
use crate::{on, runtime};

#[test]
fn go_works_in_a_bare_main() {
    let answer = with_deadline(|| go(|| go(|| 42).join().unwrap()).join().unwrap());
    assert_eq!(answer, 42);
}

#[test]
fn a_fork_join_tree_adds_up() {
    fn leaves(depth: u32) -> u32 {
        if depth == 0 {
            return 1;
        }
        let halves = [(); 2].map(|()| go(move || leaves(depth - 1)));
        halves.into_iter().map(|half| half.join().unwrap()).sum()
    }
    for workers in [1, 2, 16] {
        assert_eq!(on(workers, || leaves(13)), 1 << 13);
    }
}

#[test]
fn a_panic_ends_only_its_own_goroutine() {
    on(1, || {
        let error = go(|| panic::panic_any(7u8)).join().unwrap_err();
        assert!(error.is_panic() && !error.is_cancelled());
        assert_eq!(error.into_panic().downcast_ref(), Some(&7u8));
        let error = go(|| panic!("no {}", "luck")).join().unwrap_err();
        assert!(error.to_string().ends_with("no luck"));
        assert_eq!(go(|| 1).join().unwrap(), 1);
    });
}

#[test]
fn run_passes_on_a_panic_after_shutting_down() {
    with_deadline(|| {
        let drops = Drops::default();
        let token = drops.token();
        let message = panic_message(|| {
            run(|| {
                go(move || (sleep(crate::common::LONG), token));
                panic!("main fails")
            })
        });
        assert_eq!((message.as_str(), drops.count()), ("main fails", 1));
    });
}

#[test]
fn a_detached_goroutine_runs_on_and_its_result_is_dropped() {
    on(2, || {
        let drops = Drops::default();
        for _ in 0..1000 {
            let token = drops.token();
            drop(go(move || token));
        }
        wait_until(|| drops.count() == 1000);
    });
}

#[test]
fn the_worker_survives_a_detached_result_that_panics_when_dropped() {
    on(1, || {
        let nested = || on_drop(|| panic!("and so does its payload"));
        drop(go(move || on_drop(move || panic::panic_any(nested()))));
        yield_now();
        assert_eq!(go(|| 1).join().unwrap(), 1);
    });
}

#[test]
fn a_started_goroutine_stays_on_its_thread() {
    thread_local!(static VISITS: Rc<Cell<u32>> = Rc::default());
    on(4, || {
        let (tx, rx) = bounded(0);
        let visitors = (0..32).map(|index| {
            let (tx, rx) = (tx.clone(), rx.clone());
            go(move || {
                let (visits, home) = (VISITS.with(Rc::clone), thread::current().id());
                for _ in 0..100 {
                    visits.set(visits.get() + 1);
                    yield_now();
                    match index % 2 {
                        0 => tx.send(()).unwrap(),
                        _ => rx.recv().unwrap(),
                    }
                    assert_eq!(thread::current().id(), home);
                }
            })
        });
        for visitor in visitors.collect::<Vec<_>>() {
            visitor.join().unwrap();
        }
    });
}

#[test]
fn others_run_and_may_panic_while_a_destructor_blocks_in_mid_unwind() {
    on(1, || {
        let (release, released) = bounded::<()>(0);
        let unwinding = go(move || {
            let _blocks = on_drop(|| {
                released.recv().unwrap();
                assert!(thread::panicking());
            });
            panic!("first");
        });
        yield_now();
        assert!(!thread::panicking());
        assert!(go(|| panic!("second")).join().unwrap_err().is_panic());
        release.send(()).unwrap();
        assert!(unwinding.join().unwrap_err().to_string().ends_with("first"));
        assert!(!thread::panicking());
    });
}

#[test]
fn ids_are_unique_and_names_are_kept() {
    on(3, || {
        let ask = || go(|| go(|| current().unwrap().id()).join().unwrap());
        let asked: Vec<_> = (0..500).map(|_| ask()).collect();
        let ids: HashSet<_> = asked.into_iter().map(|it| it.join().unwrap()).collect();
        assert_eq!(ids.len(), 500);

        let (named, line) = (Builder::new().name("x").go(current).unwrap(), line!());
        let named = named.join().unwrap().unwrap();
        assert_eq!((named.name(), named.spawned_at().line()), (Some("x"), line));
        assert_eq!(current().unwrap().name(), None);
    });
}

#[test]
fn large_and_over_aligned_closures_and_results_arrive_whole() {
    #[repr(align(4096))]
    struct Page([u8; 4096]);
    on(1, || {
        let page = Page([3; 4096]);
        let echo = go(move || (std::ptr::from_ref(&page).addr() % 4096, page));
        let (misalignment, page) = echo.join().unwrap();
        assert_eq!((misalignment, page.0), (0, [3; 4096]));
    });
}

#[test]
fn run_and_block_on_work_inside_a_goroutine() {
    with_deadline(|| {
        let outer = runtime(1);
        let sum = outer.block_on(|| {
            let (tx, rx) = bounded(0);
            go(move || tx.send(1).unwrap());
            // The only worker of the outer runtime must stay free for the sender.
            run(|| rx.recv().unwrap()) + outer.block_on(|| 2)
        });
        assert_eq!(sum, 3);
    });
}

#[test]
fn many_threads_use_one_runtime_at_once() {
    with_deadline(|| {
        let runtime = runtime(2);
        thread::scope(|s| {
            for base in 0..4 {
                let runtime = &runtime;
                s.spawn(move || {
                    for n in base..200 {
                        assert_eq!(runtime.block_on(|| n), n);
                        assert_eq!(runtime.go(move || n).join().unwrap(), n);
                    }
                });
            }
        });
    });
}

#[test]
fn a_handle_is_joined_from_another_runtime() {
    with_deadline(|| {
        let (left, right) = (runtime(1), runtime(1));
        let slow = left.go(|| (sleep(ms(5)), 9).1);
        assert_eq!(right.block_on(|| slow.join().unwrap()), 9);
    });
}

#[test]
fn the_types_cross_threads_as_expected() {
    assert!(implements!(JoinError: std::error::Error + Send + Sync));
    assert!(implements!(JoinHandle<Cell<u8>>: Send + Sync));
    assert!(!implements!(JoinHandle<Rc<u8>>: Send));
    assert!(implements!(Runtime: Send + Sync));
}

#[test]
fn a_generator_that_changes_goroutines_inside_a_future_is_still_woken() {
    thread_local!(static PASSED: Cell<Option<Generator<'static, u8>>> = const { Cell::new(None) });
    let items = on(1, || {
        let (tx, rx) = bounded(0);
        let mut items = generator(move |y| {
            let message = greenstack::wait(async {
                y.yield_(1);
                rx.recv_async().await
            });
            y.yield_(message.unwrap());
        });
        assert_eq!(items.next(), Some(1));
        PASSED.set(Some(items));
        let heir = go(|| Vec::from_iter(PASSED.take().unwrap()));
        sleep(ms(5));
        tx.send(2).unwrap();
        heir.join().unwrap()
    });
    assert_eq!(items, [2]);
}

#[test]
#[cfg(all(feature = "net", target_os = "linux"))]
fn a_worker_that_fails_aborts_the_process() {
    use std::os::fd::AsRawFd;

    let spoil_the_poller = || {
        let listener = greenstack::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = listener.as_raw_fd();
        go(move || listener.accept());
        yield_now();
        for entry in std::fs::read_dir("/proc/self/fd").unwrap().flatten() {
            let target = std::fs::read_link(entry.path()).unwrap_or_default();
            if target.as_os_str() == "anon_inode:[eventpoll]" {
                let poller = entry.file_name().to_str().unwrap().parse().unwrap();
                // SAFETY: the descriptor stays open, and only this child process uses it.
                unsafe { libc::dup2(socket, poller) };
            }
        }
        sleep(crate::common::LONG);
    };
    crate::child::in_child(|| on(1, spoil_the_poller))
        .said("a worker has failed")
        .killed_by(libc::SIGABRT);
}
