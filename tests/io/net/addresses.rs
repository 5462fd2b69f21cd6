//! Address arguments, and the lookup of names.

use std::io::{self, ErrorKind};
use std::option;
use std::sync::mpsc;

use greenstack::go;
use greenstack::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, ToSocketAddrs, UdpSocket};

use super::{ANY_PORT, failure, pair};
use crate::common::*;

fn every_form_of_address_is_taken(_: &Env) {
    let socket = UdpSocket::bind(ANY_PORT).unwrap();
    let address = socket.local_addr().unwrap();
    let (text, port) = (address.to_string(), address.port());
    fn send(socket: &UdpSocket, address: impl ToSocketAddrs + Send + Sync) {
        socket.send_to(b"borrowed", &address).unwrap();
        socket.send_to(b"owned", address).unwrap();
        assert_eq!([(); 2].map(|()| socket.recv(&mut [0; 9]).unwrap()), [8, 5]);
    }
    send(&socket, address);
    send(&socket, &[address][..]);
    send(&socket, (address.ip(), port));
    send(&socket, (Ipv4Addr::LOCALHOST, port));
    send(&socket, ("127.0.0.1", port));
    send(&socket, (String::from("127.0.0.1"), port));
    send(&socket, text.as_str());
    send(&socket, text);
}

fn each_address_is_tried_in_turn(_: &Env) {
    let listener = TcpListener::bind(ANY_PORT).unwrap();
    let (open, (closed, _far)) = (listener.local_addr().unwrap(), pair());
    let stream = TcpStream::connect(&[closed.local_addr().unwrap(), open][..]).unwrap();
    assert_eq!(stream.peer_addr().unwrap(), open);
    assert_eq!(failure(TcpListener::bind(open)), ErrorKind::AddrInUse);
    TcpListener::bind(&[open, ANY_PORT.parse().unwrap()][..]).unwrap();
}

fn a_host_name_is_looked_up(_: &Env) {
    let listener = TcpListener::bind("localhost:0").unwrap();
    let address = listener.local_addr().unwrap();
    let stream = TcpStream::connect(("localhost", address.port())).unwrap();
    assert_eq!(stream.peer_addr().unwrap(), address);
}

fn a_bad_address_is_an_error(_: &Env) {
    let none: &[SocketAddr] = &[];
    let invalid = ErrorKind::InvalidInput;
    assert_eq!(failure(TcpStream::connect(none)), invalid);
    assert_eq!(failure(TcpListener::bind(none)), invalid);
    assert_eq!(failure(TcpListener::bind("127.0.0.1")), invalid);
    assert_eq!(failure(UdpSocket::bind("127.0.0.1:65536")), invalid);
}

in_every_setting!(
    every_form_of_address_is_taken,
    each_address_is_tried_in_turn,
    a_host_name_is_looked_up,
    a_bad_address_is_an_error,
);

/// A lookup that blocks its thread until it is told the answer.
struct SlowName(mpsc::Receiver<SocketAddr>);

impl ToSocketAddrs for SlowName {
    type Iter = option::IntoIter<SocketAddr>;

    fn to_socket_addrs(&self) -> io::Result<Self::Iter> {
        Ok(self.0.recv().ok().into_iter())
    }
}

#[test]
fn a_slow_lookup_does_not_hold_up_the_worker() {
    Setting::OneWorker.run(|_| {
        let (answer, question) = mpsc::channel();
        let binding = go(|| TcpListener::bind(SlowName(question)));
        settle();
        answer.send(ANY_PORT.parse().unwrap()).unwrap();
        binding.join().unwrap().unwrap();
    });
}
