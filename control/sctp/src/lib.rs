//! The kernel's SCTP, one association to a socket (RFC 6458), with several addresses at each end.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Shutdown, SocketAddr};
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use libc::{IPPROTO_SCTP, c_int, socklen_t};
use rustix::net::{RecvFlags, ReturnFlags, recvmsg};
use socket2::{Domain, Protocol, SockRef, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

// From <linux/sctp.h>.
const NODELAY: c_int = 3;
const DEFAULT_SNDINFO: c_int = 34;
const BINDX_ADD: c_int = 100;
const GET_LOCAL_ADDRS: c_int = 109;
const CONNECTX: c_int = 110;

const SOCKADDR_IN_LEN: usize = size_of::<libc::sockaddr_in>();
const SOCKADDR_IN6_LEN: usize = size_of::<libc::sockaddr_in6>();

/// A socket that can take all of `addresses`.
fn socket(addresses: &[SocketAddr]) -> io::Result<Socket> {
    let domain = match addresses.iter().any(SocketAddr::is_ipv6) {
        true => Domain::IPV6,
        false => Domain::IPV4,
    };
    Socket::new(domain, Type::STREAM, Some(Protocol::SCTP)).map_err(|error| {
        match error.raw_os_error() {
            Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT) => {
                io::Error::other("the kernel has no SCTP; try `modprobe sctp`")
            }
            _ => error,
        }
    })
}

/// On every one of `addresses`, at the port of the first. TCP, which has only one address, listens
/// and accepts in the same way.
pub fn listen(addresses: &[SocketAddr], is_sctp: bool, backlog: i32) -> io::Result<TcpListener> {
    let (&first, others) = addresses.split_first().ok_or(io::ErrorKind::InvalidInput)?;
    let socket = match is_sctp {
        true => socket(addresses)?,
        false => Socket::new(Domain::for_address(first), Type::STREAM, None)?,
    };
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&first.into())?;
    if !others.is_empty() {
        let port = socket.local_addr()?.as_socket().unwrap_or(first).port();
        let mut others = others.to_vec();
        others.iter_mut().for_each(|other| other.set_port(port));
        set_option(&socket, BINDX_ADD, &pack(&others))?;
    }
    socket.listen(backlog)?;
    TcpListener::from_std(socket.into())
}

pub async fn connect(addresses: &[SocketAddr]) -> io::Result<TcpStream> {
    let socket = socket(addresses)?;
    socket.set_nonblocking(true)?;
    match set_option(&socket, CONNECTX, &pack(addresses)) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
        _ => {}
    }
    let socket = TcpStream::from_std(socket.into())?;
    socket.writable().await?;
    socket.take_error()?.map_or(Ok(socket), Err)
}

pub fn local_addresses(socket: &Socket) -> io::Result<Vec<SocketAddr>> {
    // struct sctp_getaddrs: an association (0 for the socket's own), a count, the addresses.
    let mut buffer = vec![0u8; 16 * 1024];
    get_option(socket, GET_LOCAL_ADDRS, &mut buffer)?;
    Ok(unpack(&buffer[8..]))
}

/// `sockaddr_in` and `sockaddr_in6` structures, end to end.
fn pack(addresses: &[SocketAddr]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for address in addresses {
        let (family, tail) = match address {
            SocketAddr::V4(v4) => (libc::AF_INET, [&v4.ip().octets()[..], &[0; 8]].concat()),
            SocketAddr::V6(v6) => {
                let scope = v6.scope_id().to_ne_bytes();
                let tail = [&[0; 4][..], &v6.ip().octets(), &scope].concat();
                (libc::AF_INET6, tail)
            }
        };
        bytes.extend((family as u16).to_ne_bytes());
        bytes.extend(address.port().to_be_bytes());
        bytes.extend(tail);
    }
    bytes
}

/// The reverse of [`pack`], up to the first zeros.
fn unpack(mut bytes: &[u8]) -> Vec<SocketAddr> {
    let mut addresses = Vec::new();
    while let Some(&[f0, f1, p0, p1]) = bytes.first_chunk() {
        let ip_at = |start: usize| bytes.get(start..).unwrap_or_default();
        let (ip, len) = match c_int::from(u16::from_ne_bytes([f0, f1])) {
            libc::AF_INET => {
                let octets = ip_at(4).first_chunk::<4>();
                (octets.copied().map(IpAddr::from), SOCKADDR_IN_LEN)
            }
            libc::AF_INET6 => {
                let octets = ip_at(8).first_chunk::<16>();
                (octets.copied().map(IpAddr::from), SOCKADDR_IN6_LEN)
            }
            _ => break,
        };
        addresses.extend(ip.map(|ip| SocketAddr::new(ip, u16::from_be_bytes([p0, p1]))));
        bytes = ip_at(len);
    }
    addresses
}

#[allow(unsafe_code)]
fn set_option(socket: &Socket, option: c_int, value: &[u8]) -> io::Result<()> {
    let (fd, len) = (socket.as_raw_fd(), value.len() as socklen_t);
    // SAFETY: the kernel reads `len` bytes, which is the length of `value`.
    check(unsafe { libc::setsockopt(fd, IPPROTO_SCTP, option, value.as_ptr().cast(), len) })
}

#[allow(unsafe_code)]
fn get_option(socket: &Socket, option: c_int, value: &mut [u8]) -> io::Result<()> {
    let (fd, mut len) = (socket.as_raw_fd(), value.len() as socklen_t);
    let buffer = value.as_mut_ptr().cast();
    // SAFETY: the kernel writes at most `len` bytes, which is the length of `value`.
    check(unsafe { libc::getsockopt(fd, IPPROTO_SCTP, option, buffer, &mut len) })
}

fn check(result: c_int) -> io::Result<()> {
    match result {
        0.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// `TcpStream` only tells when the socket is ready. Its own reads would stall: it takes a short
/// read for an empty socket, and SCTP gives one message at a time.
pub struct Stream {
    socket: TcpStream,
    first_len: fn(&[u8]) -> usize,
}

impl Stream {
    /// `first_len` tells where the first message ends, in bytes that are to be written.
    pub fn new(
        socket: TcpStream,
        payload_protocol: u32,
        first_len: fn(&[u8]) -> usize,
    ) -> io::Result<Self> {
        set_option(&SockRef::from(&socket), NODELAY, &c_int::to_ne_bytes(1))?;
        // struct sctp_sndinfo: stream 0 and ordered, so that a session's requests keep their order.
        let mut info = [0; 16];
        info[4..8].copy_from_slice(&payload_protocol.to_be_bytes());
        set_option(&SockRef::from(&socket), DEFAULT_SNDINFO, &info)?;
        Ok(Self { socket, first_len })
    }

    /// Reads from one message, and says whether that has ended.
    pub fn poll_record(
        &self,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<bool>> {
        loop {
            ready!(self.socket.poll_read_ready(context))?;
            let read = || {
                let room = &mut [IoSliceMut::new(buffer.initialize_unfilled())];
                Ok(recvmsg(
                    &self.socket,
                    room,
                    &mut Default::default(),
                    RecvFlags::empty(),
                )?)
            };
            match self.socket.try_io(Interest::READABLE, read) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Poll::Ready(Err(error)),
                Ok(read) => {
                    buffer.advance(read.bytes);
                    return Poll::Ready(Ok(read.flags.contains(ReturnFlags::EOR)));
                }
            }
        }
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.poll_record(context, buffer).map_ok(drop)
    }
}

/// Each message goes out as one SCTP message, which the kernel takes whole or not at all.
impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let message = bytes.get(..(self.first_len)(bytes)).unwrap_or(bytes);
        loop {
            ready!(self.socket.poll_write_ready(context))?;
            let send = || SockRef::from(&self.socket).send_with_flags(message, libc::MSG_NOSIGNAL);
            match self.socket.try_io(Interest::WRITABLE, send) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                sent => return Poll::Ready(sent),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(SockRef::from(&self.socket).shutdown(Shutdown::Write))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_of_both_families_survive_packing() {
        let addresses =
            ["192.0.2.1:1", "[2001:db8::1]:2", "192.0.2.2:3"].map(|a| a.parse().unwrap());
        let mut bytes = pack(&addresses);
        assert_eq!(bytes.len(), 2 * SOCKADDR_IN_LEN + SOCKADDR_IN6_LEN);
        bytes.extend([0; 64]);
        assert_eq!(unpack(&bytes), addresses);
    }
}
