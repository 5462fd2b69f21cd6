use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::time::Duration;

use fastrand::Rng;
use greenstack::sync::{Condvar, Mutex, RwLock, RwLockWriteGuard};
use greenstack::yield_now;

use crate::common::*;

in_every_setting!(
    a_writer_is_always_alone,
    a_queue_built_on_condvars_delivers_each_item_once,
);

fn a_writer_is_always_alone(env: &Env) {
    const WRITER: isize = -1000;
    /// Counts the caller among those inside for a moment, and returns who else was.
    fn visit(inside: &AtomicIsize, weight: isize, rng: &mut Rng) -> isize {
        let others = inside.fetch_add(weight, SeqCst);
        if rng.u8(..8) == 0 {
            yield_now();
        }
        inside.fetch_sub(weight, SeqCst);
        others
    }

    let shared = Arc::new((RwLock::new(0), AtomicIsize::new(0)));
    let tasks = (0..8).map(|seed| {
        let shared = shared.clone();
        env.spawn(move || {
            let (lock, inside) = &*shared;
            let (mut rng, mut writes) = (Rng::with_seed(seed), 0);
            for _ in 0..1000 {
                let (writer, mut reader) = match rng.u8(..6) {
                    0 => (lock.try_write().ok(), None),
                    1 => (None, lock.try_read().ok()),
                    2 | 3 => (lock.write().ok(), None),
                    _ => (None, lock.read().ok()),
                };
                if let Some(mut writer) = writer {
                    assert_eq!(visit(inside, WRITER, &mut rng), 0);
                    *writer += 1;
                    writes += 1;
                    reader = rng.bool().then(|| RwLockWriteGuard::downgrade(writer));
                }
                if reader.is_some() {
                    assert!(visit(inside, 1, &mut rng) >= 0);
                }
            }
            writes
        })
    });
    let writes: u32 = join_all(tasks.collect()).iter().sum();
    assert_eq!(*shared.0.try_write().unwrap(), writes);
}

/// Timeouts race with `notify_one` here. A notification spent on a waiter that reports a timeout
/// would strand the patient ones.
fn a_queue_built_on_condvars_delivers_each_item_once(env: &Env) {
    const EACH: u64 = 400;
    #[derive(Default)]
    struct Queue {
        items: Mutex<VecDeque<u64>>,
        filled: Condvar,
        drained: Condvar,
    }

    let queue = Arc::new(Queue::default());
    let producers = (0..4).map(|producer| {
        let queue = queue.clone();
        env.spawn(move || {
            for item in producer * EACH..(producer + 1) * EACH {
                let items = queue.items.lock().unwrap();
                let items = queue.drained.wait_while(items, |items| items.len() == 2);
                items.unwrap().push_back(item);
                queue.filled.notify_one();
            }
        })
    });
    let producers = producers.collect();
    let consumers = (0..4).map(|seed| {
        let (queue, mut rng) = (queue.clone(), Rng::with_seed(seed));
        let take = move |_| {
            let mut items = queue.items.lock().unwrap();
            while items.is_empty() {
                let timeout = [LONG, Duration::from_micros(rng.u64(..50))][rng.usize(..2)];
                items = queue.filled.wait_timeout(items, timeout).unwrap().0;
            }
            queue.drained.notify_one();
            items.pop_front().unwrap()
        };
        env.spawn(move || (0..EACH).map(take).collect::<Vec<_>>())
    });
    let mut received = join_all(consumers.collect()).concat();
    join_all(producers);
    received.sort_unstable();
    assert!(received.into_iter().eq(0..4 * EACH));
}
