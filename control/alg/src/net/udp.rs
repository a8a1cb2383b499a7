//! ng over UDP. A reply leaves from the address that was asked, which on a wildcard listener the
//! kernel would not see to.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use nix::cmsg_space;
use nix::libc::{in_pktinfo, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, RecvMsg, SockaddrStorage,
    recvmmsg, sendmmsg, setsockopt, sockopt,
};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::{DATAGRAM_ROOM, REQUESTS_AT_ONCE};

/// Room for a burst of offers; the kernel may grant less.
const RECEIVE_BUFFER: usize = 4 << 20;

pub struct Socket {
    socket: UdpSocket,
    /// Room for each datagram of a batch. Only the pages that they reach take memory.
    buffer: Box<[u8]>,
}

pub struct Ends {
    pub peer: SocketAddr,
    own: Option<Own>,
}

#[derive(PartialEq)]
enum Own {
    V4(in_pktinfo),
    V6(in6_pktinfo),
}

impl Socket {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = std::net::UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER)?;
        match address {
            _ if !address.ip().is_unspecified() => {}
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
        }
        Ok(Self {
            socket: UdpSocket::from_std(socket)?,
            buffer: vec![0; REQUESTS_AT_ONCE * DATAGRAM_ROOM].into(),
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub async fn readable(&self) {
        // An error here is the runtime's end.
        let _ = self.socket.readable().await;
    }

    /// A batch of the datagrams that have come, in one system call.
    pub fn receive(&mut self) -> impl Iterator<Item = (Ends, &[u8])> {
        let receive = || {
            let rooms = self.buffer.chunks_mut(DATAGRAM_ROOM);
            let mut rooms: Vec<_> = rooms.map(|room| [IoSliceMut::new(room)]).collect();
            // The kernel shortens the lengths in these, so they serve only once.
            let mut headers =
                MultiHeaders::preallocate(rooms.len(), Some(cmsg_space!(in6_pktinfo, in_pktinfo)));
            let socket = self.socket.as_raw_fd();
            let messages = recvmmsg(socket, &mut headers, &mut rooms, MsgFlags::empty(), None)?;
            let mut received = Vec::with_capacity(REQUESTS_AT_ONCE);
            received.extend(messages.map(|it| (Ends::of(&it), it.bytes)));
            Ok(received)
        };
        let received = self.socket.try_io(Interest::READABLE, receive);
        let rooms = self.buffer.chunks(DATAGRAM_ROOM);
        rooms
            .zip(received.unwrap_or_default())
            .filter_map(|(room, (ends, len))| Some((ends?, &room[..len])))
    }

    /// One system call takes a run of replies that leave from the same address.
    pub fn send(&self, replies: &[(Ends, Vec<u8>)]) {
        for mut run in replies.chunk_by(|(first, _), (second, _)| first.own == second.own) {
            while let [(first, _), ..] = run {
                // An error is that of the first reply, and must not cost the others theirs.
                let done = self
                    .send_some(first.own.as_ref(), run)
                    .unwrap_or_else(|error| {
                        tracing::debug!("ng reply to {}: {error}", first.peer);
                        1
                    });
                run = &run[done..];
            }
        }
    }

    /// How many have been sent, which is at least one.
    fn send_some(&self, own: Option<&Own>, replies: &[(Ends, Vec<u8>)]) -> nix::Result<usize> {
        let (source, room) = own
            .map(|own| match own {
                Own::V4(info) => (
                    ControlMessage::Ipv4PacketInfo(info),
                    cmsg_space!(in_pktinfo),
                ),
                Own::V6(info) => (
                    ControlMessage::Ipv6PacketInfo(info),
                    cmsg_space!(in6_pktinfo),
                ),
            })
            .unzip();
        let (peers, parts): (Vec<_>, Vec<_>) = replies
            .iter()
            .take(REQUESTS_AT_ONCE)
            .map(|(ends, reply)| {
                (
                    Some(SockaddrStorage::from(ends.peer)),
                    [IoSlice::new(reply)],
                )
            })
            .unzip();
        let mut headers = MultiHeaders::preallocate(parts.len(), room);
        let (socket, flags) = (self.socket.as_raw_fd(), MsgFlags::empty());
        sendmmsg(
            socket,
            &mut headers,
            &parts,
            &peers,
            source.as_slice(),
            flags,
        )
        .map(Iterator::count)
    }
}

impl Ends {
    fn of(message: &RecvMsg<SockaddrStorage>) -> Option<Self> {
        let own = message.cmsgs().ok()?.find_map(|control| match control {
            ControlMessageOwned::Ipv4PacketInfo(info) => Some(Own::V4(in_pktinfo {
                ipi_ifindex: 0,
                ..info
            })),
            ControlMessageOwned::Ipv6PacketInfo(info) => Some(Own::V6(in6_pktinfo {
                ipi6_ifindex: 0,
                ..info
            })),
            _ => None,
        });
        let address = message.address.as_ref()?;
        let peer = match address.as_sockaddr_in() {
            Some(&v4) => SocketAddr::V4(v4.into()),
            None => SocketAddr::V6((*address.as_sockaddr_in6()?).into()),
        };
        Some(Self { peer, own })
    }
}
