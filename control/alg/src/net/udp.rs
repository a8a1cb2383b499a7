//! ng over UDP. A reply leaves from the address that was asked, which on a wildcard listener the
//! kernel would not see to.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use nix::libc::{in_pktinfo, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use tokio::io::Interest;
use tokio::net::UdpSocket;

/// Room for a burst of offers; the kernel may grant less.
const RECEIVE_BUFFER: usize = 4 << 20;

pub struct Socket(UdpSocket);

pub struct Ends {
    pub peer: SocketAddr,
    own: Option<Own>,
}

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
        UdpSocket::from_std(socket).map(Self)
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    pub async fn readable(&self) {
        // An error here is the runtime's end.
        let _ = self.0.readable().await;
    }

    pub fn receive(&self, buffer: &mut [u8]) -> Option<(usize, Ends)> {
        let receive = || {
            let (mut parts, mut control) = ([IoSliceMut::new(buffer)], [0; 64]);
            let message = recvmsg::<SockaddrStorage>(
                self.0.as_raw_fd(),
                &mut parts,
                Some(&mut control),
                MsgFlags::empty(),
            )?;
            let own = message.cmsgs()?.find_map(|control| match control {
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
            let peer = message.address.and_then(|address| {
                let v4 = address
                    .as_sockaddr_in()
                    .map(|&it| SocketAddr::V4(it.into()));
                v4.or(address
                    .as_sockaddr_in6()
                    .map(|&it| SocketAddr::V6(it.into())))
            });
            Ok(peer.map(|peer| (message.bytes, Ends { peer, own })))
        };
        self.0.try_io(Interest::READABLE, receive).ok().flatten()
    }

    pub fn send(&self, ends: &Ends, reply: &[u8]) {
        let source = ends.own.as_ref().map(|own| match own {
            Own::V4(info) => ControlMessage::Ipv4PacketInfo(info),
            Own::V6(info) => ControlMessage::Ipv6PacketInfo(info),
        });
        let peer = SockaddrStorage::from(ends.peer);
        if let Err(error) = sendmsg(
            self.0.as_raw_fd(),
            &[IoSlice::new(reply)],
            source.as_slice(),
            MsgFlags::empty(),
            Some(&peer),
        ) {
            tracing::debug!("ng reply to {}: {error}", ends.peer);
        }
    }
}
