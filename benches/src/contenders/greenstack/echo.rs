//! Round trips over loopback TCP.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};

use greenstack::go;
use greenstack::net::{TcpListener, TcpStream};

use crate::inputs::{ECHO_CONNECTIONS, EchoMessage};

pub fn echo(n: u64) -> u64 {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = listener.local_addr().unwrap();
    go(move || {
        for _ in 0..ECHO_CONNECTIONS {
            let (stream, _) = listener.accept().unwrap();
            go(move || serve(stream).unwrap());
        }
    });
    let clients: Vec<_> = (0..ECHO_CONNECTIONS as u64)
        .map(|first| go(move || client(address, first, n).unwrap()))
        .collect();
    clients.into_iter().map(|part| part.join().unwrap()).sum()
}

fn serve(mut stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut buffer = [0; 1024];
    loop {
        match stream.read(&mut buffer)? {
            0 => return Ok(()),
            size => stream.write_all(&buffer[..size])?,
        }
    }
}

fn client(address: SocketAddr, first: u64, n: u64) -> io::Result<u64> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    let mut reply = EchoMessage::new(0);
    let mut sum = 0;
    for value in (first..n).step_by(ECHO_CONNECTIONS) {
        stream.write_all(&EchoMessage::new(value).0)?;
        stream.read_exact(&mut reply.0)?;
        sum += reply.value();
    }
    Ok(sum)
}
