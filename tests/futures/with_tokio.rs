//! Messages and results cross between goroutines and a real tokio runtime, in both directions.

use greenstack::chan::{self, Receiver, Sender};
use greenstack::{select, wait};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use crate::common::{Env, LONG, in_every_setting, join_all, ms};
use crate::{CAPACITIES, channel};

in_every_setting!(
    a_task_sends_to_a_goroutine,
    a_goroutine_sends_to_a_task,
    tasks_talk_to_each_other,
    a_select_talks_to_tasks,
    cancelled_operations_account_for_every_message,
    a_timeout_cancels_a_receive,
    aborting_a_task_disconnects_its_channel,
    a_task_awaits_a_timer_channel,
    a_goroutine_waits_on_tokios_channels,
    a_goroutine_waits_for_a_task_that_sleeps,
);

const COUNT: usize = 500;

fn tokio() -> Runtime {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(2).enable_time().build().unwrap()
}

async fn send_all(tx: Sender<usize>) {
    for n in 0..COUNT {
        tx.send_async(n).await.unwrap();
    }
}

async fn receive_all(rx: Receiver<usize>) -> Vec<usize> {
    let mut received = Vec::new();
    while let Ok(n) = rx.recv_async().await {
        received.push(n);
    }
    received
}

fn a_task_sends_to_a_goroutine(_: &Env) {
    let tokio = tokio();
    for capacity in CAPACITIES {
        let (tx, rx) = channel(capacity);
        tokio.spawn(send_all(tx));
        assert!(rx.iter().eq(0..COUNT));
    }
}

fn a_goroutine_sends_to_a_task(_: &Env) {
    let tokio = tokio();
    for capacity in CAPACITIES {
        let (tx, rx) = channel(capacity);
        let receiver = tokio.spawn(receive_all(rx));
        (0..COUNT).for_each(|n| tx.send(n).unwrap());
        drop(tx);
        assert!(wait(receiver).unwrap().into_iter().eq(0..COUNT));
    }
}

fn tasks_talk_to_each_other(_: &Env) {
    let tokio = tokio();
    for capacity in CAPACITIES {
        let (tx, rx) = channel(capacity);
        tokio.spawn(send_all(tx));
        let received = wait(tokio.spawn(receive_all(rx))).unwrap();
        assert!(received.into_iter().eq(0..COUNT));
    }
}

fn a_select_talks_to_tasks(_: &Env) {
    let tokio = tokio();
    for capacity in CAPACITIES {
        let ((in_tx, input), (output, out_rx)) = (channel(capacity), channel(capacity));
        tokio.spawn(send_all(in_tx));
        let receiver = tokio.spawn(receive_all(out_rx));
        while let Ok(n) = select!(recv(input) -> n => n, default(LONG) => panic!("timed out")) {
            select!(send(output, n) -> sent => sent.unwrap());
        }
        drop(output);
        assert!(wait(receiver).unwrap().into_iter().eq(0..COUNT));
    }
}

/// Most futures are dropped after one or two polls, while blocking senders and receivers compete.
fn cancelled_operations_account_for_every_message(env: &Env) {
    let tokio = tokio();
    for capacity in CAPACITIES {
        let (tx, rx) = channel(capacity);
        let (async_tx, select_tx, blocking_rx) = (tx.clone(), tx.clone(), rx.clone());
        let impatient_sender = tokio.spawn(async move {
            for n in 0..COUNT {
                let mut unsent = Some(n);
                while let Some(n) = unsent {
                    let mut send = async_tx.send_async(n);
                    tokio::select! {
                        sent = &mut send => sent.unwrap(),
                        () = tokio::task::yield_now() => {}
                    }
                    unsent = send.cancel();
                }
            }
        });
        let senders = vec![
            env.spawn(move || (COUNT..2 * COUNT).for_each(|n| tx.send(n).unwrap())),
            env.spawn(move || {
                for n in 2 * COUNT..3 * COUNT {
                    select!(send(select_tx, n) -> sent => sent.unwrap());
                }
            }),
        ];
        let impatient_receivers = [rx.clone(), rx].map(|rx| {
            tokio.spawn(async move {
                let mut received = Vec::new();
                loop {
                    tokio::select! {
                        message = rx.recv_async() => match message {
                            Ok(n) => received.push(n),
                            Err(_) => return received,
                        },
                        () = tokio::task::yield_now() => {}
                    }
                }
            })
        });
        let mut received = Vec::from_iter(blocking_rx.iter().take(COUNT / 2));
        join_all(senders);
        wait(impatient_sender).unwrap();
        for receiver in impatient_receivers {
            received.extend(wait(receiver).unwrap());
        }
        received.sort_unstable();
        assert!(received.into_iter().eq(0..3 * COUNT), "{capacity:?}");
    }
}

fn a_timeout_cancels_a_receive(_: &Env) {
    let tokio = tokio();
    for capacity in CAPACITIES {
        let (tx, rx) = channel(capacity);
        let (gave_up, heard) = oneshot::channel();
        let receiver = tokio.spawn(async move {
            assert!(timeout(ms(1), rx.recv_async()).await.is_err());
            gave_up.send(()).unwrap();
            rx.recv_async().await
        });
        wait(heard).unwrap();
        tx.send(1).unwrap();
        assert_eq!(wait(receiver).unwrap(), Ok(1));
    }
}

fn aborting_a_task_disconnects_its_channel(_: &Env) {
    let tokio = tokio();
    let (tx, rx) = chan::bounded(0);
    let sender = tokio.spawn(send_all(tx));
    assert_eq!(rx.recv(), Ok(0));
    sender.abort();
    assert!(wait(sender).unwrap_err().is_cancelled());
    assert!(rx.recv().is_err());
}

fn a_task_awaits_a_timer_channel(_: &Env) {
    let tokio = tokio();
    let due = greenstack::now() + ms(2);
    let fired = tokio.spawn(async move {
        let (near, far) = (chan::at(due), chan::after(LONG));
        tokio::select! {
            time = near.recv_async() => time,
            time = far.recv_async() => time,
        }
    });
    assert_eq!(wait(fired).unwrap(), Ok(due));
}

fn a_goroutine_waits_on_tokios_channels(env: &Env) {
    let tokio = tokio();
    let (requests, mut inbox) = mpsc::channel::<(usize, oneshot::Sender<usize>)>(1);
    tokio.spawn(async move {
        while let Some((n, reply)) = inbox.recv().await {
            reply.send(n * 2).unwrap();
        }
    });
    let clients = (0..4).map(|_| {
        let requests = requests.clone();
        env.spawn(move || {
            for n in 0..COUNT / 4 {
                let (reply, answer) = oneshot::channel();
                wait(requests.send((n, reply))).unwrap();
                assert_eq!(wait(answer), Ok(n * 2));
            }
        })
    });
    join_all(clients.collect());
}

/// The task ends only after another goroutine, perhaps of the waiter's own worker, has run.
fn a_goroutine_waits_for_a_task_that_sleeps(env: &Env) {
    let tokio = tokio();
    let (tx, rx) = chan::bounded(0);
    let task = tokio.spawn(async move {
        tokio::time::sleep(ms(2)).await;
        rx.recv_async().await
    });
    let sender = env.spawn(move || tx.send(1));
    assert_eq!(wait(task).unwrap(), Ok(1));
    assert_eq!(sender.join(), Ok(()));
}
