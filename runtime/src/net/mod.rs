//! TCP and UDP sockets that park the goroutine instead of its worker.
//!
//! [`TcpListener`], [`TcpStream`] and [`UdpSocket`] have the interface of their namesakes in
//! [`std::net`], whose address types are re-exported here. A socket may move between goroutines,
//! runtimes and plain threads, and several of them may wait on it at once.
//!
//! ```
//! use greenstack::net::{TcpListener, TcpStream};
//! use std::io::{self, Write};
//!
//! greenstack::run(|| {
//!     let listener = TcpListener::bind("127.0.0.1:0")?;
//!     let address = listener.local_addr()?;
//!     greenstack::go(move || listener.accept()?.0.write_all(b"hello"));
//!     assert_eq!(io::read_to_string(TcpStream::connect(address)?)?, "hello");
//!     io::Result::Ok(())
//! })?;
//! # io::Result::Ok(())
//! ```
//!
//! # Differences from `std::net`
//!
//! - An address must be `Send`, because a host name is looked up on a helper thread.
//! - The descriptor is always in non-blocking mode; the blocking mode and the timeouts that you
//!   set are carried out here, so set them through these types and not on the descriptor.
//!   Converting to a `std` socket or a descriptor restores the mode you chose, unless a
//!   `try_clone` of the socket still needs it non-blocking.
//! - `write` returns as soon as some bytes fit, as [`std::io::Write`] allows; use `write_all`.
//! - A goroutine that waits on a socket is unwound when its runtime shuts down.

#[macro_use]
mod shared_api;

mod listener;
mod reactor;
mod readiness;
mod resolve;
mod socket;
mod stream;
mod sys;
mod udp;

#[doc(no_inline)]
pub use std::net::{
    AddrParseError, IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, SocketAddrV4, SocketAddrV6,
    ToSocketAddrs,
};

pub use listener::{Incoming, TcpListener};
pub use stream::TcpStream;
pub use udp::UdpSocket;

/// Which way an operation moves data. Accepting counts as reading, connecting as writing.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Read,
    Write,
}
