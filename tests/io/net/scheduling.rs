//! Sockets together with workers, runtimes, shutdown and the tracer.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use greenstack::net::{TcpListener, TcpStream, UdpSocket};
use greenstack::{Runtime, chan, generator, go};

use super::{ANY_PORT, failure, pair, read_byte};
use crate::common::*;

fn runtime(procs: usize) -> Runtime {
    Runtime::builder().procs(procs).build().unwrap()
}

/// A stream whose other end, a thread, sends everything back.
fn echoing() -> TcpStream {
    let (near, far) = pair();
    thread::spawn(move || io::copy(&mut &far, &mut &far));
    near
}

fn exchange(mut stream: &TcpStream, rounds: u8) {
    for byte in 0..rounds {
        stream.write_all(&[byte]).unwrap();
        assert_eq!(read_byte(stream), byte);
    }
}

#[test]
fn a_socket_moves_between_runtimes_and_threads() {
    with_deadline(|| {
        let stream = echoing();
        let lasting = [runtime(1), runtime(2)];
        // Short stays, and ones long enough for the other workers to stop watching.
        for rounds in [1, 60, 2, 60, 17, 1] {
            for runtime in &lasting {
                runtime.block_on(|| exchange(&stream, rounds));
            }
            runtime(1).block_on(|| exchange(&stream, rounds));
            exchange(&stream, rounds);
        }
    });
}

#[test]
fn a_waiting_writer_is_not_forgotten_amid_reads_elsewhere() {
    with_deadline(|| {
        let (near, mut far) = pair();
        let (near, writing) = (Arc::new(near), runtime(1));
        let stream = near.clone();
        let writer = writing.go(move || (&*stream).write_all(&vec![0; 32 << 20]));
        far.set_nodelay(true).unwrap();
        settle();
        for byte in 0..60 {
            far.write_all(&[byte]).unwrap();
            thread::sleep(ms(1));
            assert_eq!(read_byte(&*near), byte);
        }
        io::copy(&mut far.take(32 << 20), &mut io::sink()).unwrap();
        writer.join().unwrap().unwrap();
    });
}

#[test]
fn sockets_follow_goroutines_that_migrate() {
    with_deadline(|| {
        // SAFETY: these goroutines hold nothing that is tied to a thread.
        let runtime = unsafe { Runtime::builder().procs(3).migrate() }.build();
        let runtime = runtime.unwrap();
        let clients = [(); 8].map(|()| runtime.go(|| exchange(&echoing(), 200)));
        for client in clients {
            client.join().unwrap();
        }
    });
}

#[test]
fn a_worker_that_is_never_idle_still_serves_its_sockets() {
    Setting::OneWorker.run(|_| {
        let (tx, rx) = chan::bounded(0);
        go(move || while tx.send(()).is_ok() {});
        go(move || rx.iter().count());
        go(|| {
            loop {
                greenstack::yield_now();
            }
        });
        exchange(&echoing(), 20);
    });
}

#[test]
fn a_worker_asleep_on_its_sockets_wakes_for_timers_and_new_work() {
    with_deadline(|| {
        let (runtime, (_near, far)) = (runtime(1), pair());
        runtime.go(move || read_byte(far));
        for micros in [1, 300, 1_000, 2_500] {
            settle();
            let (start, nap) = (Instant::now(), Duration::from_micros(micros));
            runtime.block_on(|| greenstack::sleep(nap));
            assert!(start.elapsed() >= nap);
        }
    });
}

#[test]
fn a_generator_reads_a_socket() {
    Setting::OneWorker.run(|_| {
        let mut stream = echoing();
        let replies = generator(move |out| {
            for byte in 0.. {
                stream.write_all(&[byte]).unwrap();
                out.yield_(read_byte(&stream));
            }
        });
        assert!(replies.take(5).eq(0..5));
    });
}

#[test]
fn shutdown_unwinds_every_kind_of_wait_and_closes_the_sockets() {
    with_deadline(|| {
        let runtime = runtime(2);
        let ((mut silent, reading), (_deaf, mut writing)) = (pair(), pair());
        let waiters = [
            runtime.go(move || drop((&reading).read(&mut [0]))),
            runtime.go(move || drop(io::copy(&mut io::repeat(0).take(1 << 30), &mut writing))),
            runtime.go(|| drop(TcpListener::bind(ANY_PORT).unwrap().accept())),
            runtime.go(|| drop(UdpSocket::bind(ANY_PORT).unwrap().recv(&mut [0]))),
        ];
        settle();
        drop(runtime);
        for waiter in waiters {
            assert!(waiter.join().unwrap_err().is_cancelled());
        }
        assert_eq!(silent.read(&mut [0]).unwrap(), 0);
    });
}

#[test]
fn a_destructor_may_use_a_socket_during_shutdown() {
    with_deadline(|| {
        let (runtime, finished) = (runtime(1), Drops::default());
        let (ready, is_ready) = chan::bounded(0);
        let count = finished.clone();
        runtime.go(move || {
            let stream = echoing();
            let _farewell = on_drop(|| {
                exchange(&stream, 3);
                drop(count.token());
            });
            ready.send(()).unwrap();
            read_byte(&stream);
        });
        is_ready.recv().unwrap();
        drop(runtime);
        assert_eq!(finished.count(), 1);
    });
}

#[test]
fn timeouts_work_under_a_seed() {
    with_deadline(|| {
        let runtime = Runtime::builder().seed(7).build().unwrap();
        runtime.block_on(|| {
            let mut stream = echoing();
            stream.set_read_timeout(Some(LONG)).unwrap();
            exchange(&stream, 10);
            stream.set_read_timeout(Some(ms(10))).unwrap();
            assert_eq!(failure(stream.read(&mut [0])), ErrorKind::WouldBlock);
        });
    });
}
