//! Frames for the table, from etherparse where it can build them.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use etherparse::{
    IpHeaders, IpNumber, Ipv4Header, Ipv6Extensions, Ipv6Header, Ipv6RawExtHeader, PacketBuilder,
    PacketBuilderStep,
};

pub type Frame = Vec<u8>;

/// A MAC address's last byte, and an IP address with a port.
#[derive(Clone, Copy)]
pub struct End(pub u8, pub &'static str);

pub const BROADCAST: u8 = 0xff;

impl End {
    pub fn mac(self) -> [u8; 6] {
        if self.0 == BROADCAST {
            [BROADCAST; 6]
        } else {
            [2, 0, 0, 0, 0, self.0]
        }
    }

    fn socket(self) -> SocketAddr {
        self.1.parse().unwrap()
    }

    pub fn octets(self) -> Vec<u8> {
        match self.socket().ip() {
            IpAddr::V4(address) => address.octets().into(),
            IpAddr::V6(address) => address.octets().into(),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Ip {
    pub from: End,
    pub to: End,
    pub ttl: u8,
    pub class: u8,
    pub dont_fragment: bool,
    pub identification: u16,
    pub has_options: bool,
}

impl Ip {
    pub fn new(from: End, to: End) -> Self {
        Self {
            from,
            to,
            ttl: 64,
            class: 0,
            dont_fragment: true,
            identification: 0,
            has_options: false,
        }
    }

    /// As a packet that has been through the gateway once.
    pub fn passed(from: End, to: End) -> Self {
        Self {
            ttl: 63,
            ..Self::new(from, to)
        }
    }

    fn builder(self) -> PacketBuilderStep<IpHeaders> {
        let (source, destination) = (self.from.octets(), self.to.octets());
        let headers = if source.len() == 4 {
            let (source, destination) =
                (source.try_into().unwrap(), destination.try_into().unwrap());
            let mut header =
                Ipv4Header::new(0, self.ttl, IpNumber::UDP, source, destination).unwrap();
            (header.dscp, header.ecn) = (
                (self.class >> 2).try_into().unwrap(),
                (self.class & 3).try_into().unwrap(),
            );
            (header.dont_fragment, header.identification) =
                (self.dont_fragment, self.identification);
            if self.has_options {
                header.options = [148, 4, 0, 0].into();
            }
            IpHeaders::Ipv4(header, Default::default())
        } else {
            let (source, destination) =
                (source.try_into().unwrap(), destination.try_into().unwrap());
            let header = Ipv6Header {
                traffic_class: self.class,
                hop_limit: self.ttl,
                source,
                destination,
                ..Default::default()
            };
            let padding = self
                .has_options
                .then(|| Ipv6RawExtHeader::new_raw(IpNumber::UDP, &[1, 4, 0, 0, 0, 0]).unwrap());
            IpHeaders::Ipv6(
                header,
                Ipv6Extensions {
                    hop_by_hop_options: padding.clone(),
                    destination_options: padding,
                    ..Default::default()
                },
            )
        };
        PacketBuilder::ethernet2(self.from.mac(), self.to.mac()).ip(headers)
    }

    pub fn udp(self, payload: &[u8]) -> Frame {
        let mut frame = Vec::new();
        self.builder()
            .udp(self.from.socket().port(), self.to.socket().port())
            .write(&mut frame, payload)
            .unwrap();
        frame
    }

    /// ICMP or ICMPv6, by the addresses.
    pub fn icmp(self, kind: u8, code: u8, rest: u32, body: &[u8]) -> Frame {
        let mut frame = Vec::new();
        match self.from.socket() {
            SocketAddr::V4(_) => self
                .builder()
                .icmpv4_raw(kind, code, rest.to_be_bytes())
                .write(&mut frame, body)
                .unwrap(),
            SocketAddr::V6(_) => self
                .builder()
                .icmpv6_raw(kind, code, rest.to_be_bytes())
                .write(&mut frame, body)
                .unwrap(),
        }
        frame
    }

    /// A solicitation (135) or advertisement (136), with the sender's MAC address as its option.
    pub fn discovery(self, kind: u8, flags: u32, target: End) -> Frame {
        let body = [&target.octets()[..], &[kind - 134, 1], &self.from.mac()].concat();
        let mut frame = Self { ttl: 255, ..self }.icmp(kind, 0, flags << 29, &body);
        let group: [u8; 16] = self.to.octets().try_into().unwrap();
        if Ipv6Addr::from(group).is_multicast() {
            frame[..6].copy_from_slice(&[&[0x33, 0x33], &group[12..]].concat());
        }
        frame
    }
}

/// A request if the target's MAC address is the broadcast one, else a reply.
pub fn arp(sender: End, target: End) -> Frame {
    let (operation, target_mac) = if target.0 == BROADCAST {
        (1, [0; 6])
    } else {
        (2, target.mac())
    };
    let header = [8, 6, 0, 1, 8, 0, 6, 4, 0, operation];
    padded(
        [
            &target.mac()[..],
            &sender.mac(),
            &header,
            &sender.mac(),
            &sender.octets(),
            &target_mac,
            &target.octets(),
        ]
        .concat(),
    )
}

pub fn padded(mut frame: Frame) -> Frame {
    frame.resize(frame.len().max(60), 0);
    frame
}

pub fn tagged(vlan: u16, mut frame: Frame) -> Frame {
    let len = frame.len();
    frame.splice(12..12, [[0x81, 0], vlan.to_be_bytes()].concat());
    // A tag takes the place of padding.
    if len == 60 && frame[60..] == [0; 4] {
        frame.truncate(60);
    }
    frame
}

/// Replaces the checksum of a UDP datagram that ends the frame.
pub fn with_checksum(mut frame: Frame, payload: &[u8], change: impl FnOnce(u16) -> u16) -> Frame {
    let offset = frame.len() - payload.len() - 2;
    let checksum = change(u16::from_be_bytes([frame[offset], frame[offset + 1]]));
    frame[offset..offset + 2].copy_from_slice(&checksum.to_be_bytes());
    frame
}

/// Splits an IPv4 frame after this much payload.
pub fn fragments(frame: &[u8], first: usize) -> [Frame; 2] {
    let (header, payload) = Ipv4Header::from_slice(&frame[14..]).unwrap();
    [(0, &payload[..first]), (first, &payload[first..])].map(|(offset, piece)| {
        let fragment_offset = (offset as u16 / 8).try_into().unwrap();
        let mut header = Ipv4Header {
            more_fragments: offset == 0,
            dont_fragment: false,
            fragment_offset,
            ..header.clone()
        };
        header.set_payload_len(piece.len()).unwrap();
        header.header_checksum = header.calc_header_checksum();
        [&frame[..14], &header.to_bytes(), piece].concat()
    })
}
