//! Sends media through the gateway, and reads what comes out with an outside parser.

use std::net::IpAddr;

use bgf_dataplane::net::InterfaceId;
use bgf_gateway::ia::Endpoint;
use etherparse::{NetSlice, PacketBuilder, SlicedPacket, TransportSlice};

use crate::requests::at;
use crate::world::{ACCESS, CORE, World};

/// A packet that left: its source, its destination and its DSCP.
#[derive(Debug, PartialEq, Eq)]
pub struct Left {
    pub from: Endpoint,
    pub to: Endpoint,
    pub dscp: u8,
}

impl World {
    /// Whether RTP passes up and down, and then RTCP, between the first stream's far ends.
    pub fn gates(&mut self, session: &str) -> [bool; 4] {
        let stream = self.spdf.find(session).unwrap().streams.remove(0);
        [(ACCESS, 0), (CORE, 0), (ACCESS, 1), (CORE, 1)].map(|(side, offset)| {
            let shifted = |end: Option<Endpoint>| {
                Endpoint::new(end.unwrap().address, end.unwrap().port + offset)
            };
            let left = self.send(
                side,
                shifted(stream.remotes[side]),
                shifted(stream.locals[side]),
            );
            left.is_some_and(|left| {
                assert_eq!(left.from, shifted(stream.locals[1 - side]));
                assert_eq!(left.to, shifted(stream.remotes[1 - side]));
                true
            })
        })
    }

    /// Where a packet from `source` to the first stream's media port goes.
    pub fn goes_to(&mut self, session: &str, side: usize, source: &str) -> Option<Endpoint> {
        let local = self.locals(session)[side];
        Some(self.send(side, at(source), local)?.to)
    }

    /// Sends a small RTP packet, or RTCP to an odd port.
    pub fn send(&mut self, side: usize, from: Endpoint, to: Endpoint) -> Option<Left> {
        let kind = if to.port.is_multiple_of(2) { 0 } else { 201 };
        self.send_payload(side, from, to, &[0x80, kind, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7])
    }

    pub fn send_payload(
        &mut self,
        side: usize,
        from: Endpoint,
        to: Endpoint,
        payload: &[u8],
    ) -> Option<Left> {
        let ethernet =
            PacketBuilder::ethernet2([2, 0, 0, 0, 9, 9], [2, 0, 0, 0, 0, side as u8 + 1]);
        let ip = match (from.address, to.address) {
            (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), 64),
            (IpAddr::V6(from), IpAddr::V6(to)) => ethernet.ipv6(from.octets(), to.octets(), 64),
            _ => panic!("{from} cannot send to {to}"),
        };
        let mut frame = Vec::new();
        ip.udp(from.port, to.port)
            .write(&mut frame, payload)
            .unwrap();
        let sent = self.bgf.receive(InterfaceId(side as u8), &frame, self.now);
        self.settle();
        sent.iter().find_map(|sent| {
            let packet = SlicedPacket::from_ethernet(&sent.frame).unwrap();
            let Some(TransportSlice::Udp(udp)) = packet.transport else {
                return None;
            };
            let (from, to, dscp): (IpAddr, IpAddr, _) = match packet.net? {
                NetSlice::Ipv4(ip) => {
                    let header = ip.header();
                    (
                        header.source_addr().into(),
                        header.destination_addr().into(),
                        header.dcp().value(),
                    )
                }
                NetSlice::Ipv6(ip) => {
                    let header = ip.header();
                    (
                        header.source_addr().into(),
                        header.destination_addr().into(),
                        header.traffic_class() >> 2,
                    )
                }
                NetSlice::Arp(_) => return None,
            };
            Some(Left {
                from: Endpoint::new(from, udp.source_port()),
                to: Endpoint::new(to, udp.destination_port()),
                dscp,
            })
        })
    }
}
