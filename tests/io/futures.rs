//! `wait`, with hand-written futures and with a real tokio runtime.

use std::future::{pending, poll_fn};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::Poll;

use greenstack::{Runtime, generator, wait};
use tokio::sync::oneshot;

use crate::common::*;

fn tokio() -> tokio::runtime::Runtime {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(1).enable_time().build().unwrap()
}

fn the_future_may_borrow_and_need_not_be_send(_: &Env) {
    let shared = Rc::new(20);
    assert_eq!(wait(async { *shared + wait(async { 1 }) }), 21);
}

fn a_tokio_task_and_its_timer_wake_the_waiter(_: &Env) {
    let tokio = tokio();
    let task = tokio.spawn(async {
        tokio::time::sleep(ms(10)).await;
        "slept"
    });
    assert_eq!(wait(task).unwrap(), "slept");
}

fn no_wake_is_lost_in_a_long_exchange(_: &Env) {
    let tokio = tokio();
    let (requests, mut inbox) = tokio::sync::mpsc::channel::<(u32, oneshot::Sender<u32>)>(1);
    tokio.spawn(async move {
        while let Some((number, reply)) = inbox.recv().await {
            reply.send(number * 2).unwrap();
        }
    });
    for number in 0..500 {
        let (reply, answer) = oneshot::channel();
        wait(requests.send((number, reply))).unwrap();
        assert_eq!(wait(answer), Ok(number * 2));
    }
}

fn a_generator_may_wait(env: &Env) {
    let (tx, mut rx) = tokio::sync::mpsc::channel(1);
    let sender = env.spawn(move || (0..5).for_each(|n| wait(tx.send(n)).unwrap()));
    let received = generator(move |out| {
        while let Some(n) = wait(rx.recv()) {
            out.yield_(n);
        }
    });
    assert!(received.eq(0..5));
    sender.join();
}

fn a_waker_may_outlive_the_wait(env: &Env) {
    let waiter = env.spawn(|| wait(poll_fn(|context| Poll::Ready(context.waker().clone()))));
    waiter.join().wake();
    let own = wait(poll_fn(|context| Poll::Ready(context.waker().clone())));
    own.wake();
    let start = std::time::Instant::now();
    greenstack::sleep(ms(10));
    assert!(start.elapsed() >= ms(10), "a stale wake cut a sleep short");
}

fn a_future_that_wakes_itself_lets_others_run(env: &Env) {
    let ready = Arc::new(AtomicBool::new(false));
    let flag = ready.clone();
    let other = env.spawn(move || flag.store(true, SeqCst));
    wait(poll_fn(|context| {
        context.waker().wake_by_ref();
        match ready.load(SeqCst) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        }
    }));
    other.join();
}

in_every_setting!(
    the_future_may_borrow_and_need_not_be_send,
    a_tokio_task_and_its_timer_wake_the_waiter,
    no_wake_is_lost_in_a_long_exchange,
    a_generator_may_wait,
    a_waker_may_outlive_the_wait,
    a_future_that_wakes_itself_lets_others_run,
);

#[test]
fn shutdown_unwinds_the_waiter_and_drops_the_future() {
    with_deadline(|| {
        let runtime = Runtime::builder().procs(1).build().unwrap();
        let drops = Drops::default();
        let (token, (polled, was_polled)) = (drops.token(), mpsc::channel());
        let waiter = runtime.go(move || {
            wait(async move {
                let _token = token;
                polled.send(()).unwrap();
                pending::<()>().await
            })
        });
        was_polled.recv().unwrap();
        drop(runtime);
        assert_eq!(drops.count(), 1);
        assert!(waiter.join().unwrap_err().is_cancelled());
    });
}
