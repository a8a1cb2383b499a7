//! Builds the frames that the control thread sends, in fragments where they need to be.

use std::collections::VecDeque;
use std::net::IpAddr;

use bgf_dataplane::frame::Buffer;
use bgf_dataplane::net::{Attachment, Family, InterfaceId, Link, Mac};
use bgf_dataplane::wire::ipv4::{self, Ipv4};
use bgf_dataplane::wire::ipv6::{self, FragmentHeader, Ipv6};
use bgf_dataplane::wire::{Fragment, IntoBytes, ethernet};

use super::Received;

/// The shortest Ethernet frame, less its check sequence.
const MIN_FRAME: usize = 60;

#[derive(Debug)]
pub enum Output {
    Transmit(InterfaceId, Vec<u8>),
    /// To be run through the pipeline as if it had arrived on this interface.
    Resubmit(InterfaceId, Buffer),
}

/// The headers around an IP payload. Both addresses are of one family.
#[derive(Clone, Copy)]
pub(super) struct Envelope {
    pub link: Link,
    pub next_hop: Mac,
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    pub ttl: u8,
    pub traffic_class: u8,
}

impl Envelope {
    pub fn of(received: &Received<'_>) -> Self {
        let ip = received.ip;
        Self {
            link: received.link,
            next_hop: received.destination_mac,
            source: ip.source,
            destination: ip.destination,
            protocol: ip.protocol,
            ttl: ip.ttl,
            traffic_class: ip.traffic_class,
        }
    }

    pub fn ether_type(&self) -> u16 {
        ethernet::ether_type(Family::of(self.source))
    }

    /// The IP header for this much payload.
    pub fn header(&self, len: usize, fragment: Option<Fragment>) -> Vec<u8> {
        match (self.source, self.destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let mut header =
                    Ipv4::new(source, destination, self.protocol, self.ttl, len as u16);
                header.traffic_class = self.traffic_class;
                if let Some(Fragment {
                    identification,
                    offset,
                    more,
                }) = fragment
                {
                    header.identification = (identification as u16).into();
                    header.fragmentation =
                        ((offset / 8) | if more { ipv4::MORE_FRAGMENTS } else { 0 }).into();
                }
                header.with_checksum().as_bytes().into()
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                let extension = fragment.map(
                    |Fragment {
                         identification,
                         offset,
                         more,
                     }| FragmentHeader {
                        next_header: self.protocol,
                        reserved: 0,
                        offset_and_more: (offset | if more { ipv6::MORE_FRAGMENTS } else { 0 })
                            .into(),
                        identification: identification.into(),
                    },
                );
                let extension = extension.as_slice().as_bytes();
                let protocol = if extension.is_empty() {
                    self.protocol
                } else {
                    ipv6::FRAGMENT
                };
                let mut header = Ipv6::new(
                    source,
                    destination,
                    protocol,
                    self.ttl,
                    (extension.len() + len) as u16,
                );
                header.version_class_and_label = Ipv6::first_word(self.traffic_class);
                [header.as_bytes(), extension].concat()
            }
            _ => unreachable!("an envelope is of one family"),
        }
    }
}

pub(super) struct Sender {
    attachments: Vec<Attachment>,
    identification: u32,
    outputs: VecDeque<Output>,
}

impl Sender {
    pub fn new(attachments: &[Attachment], identification: u32) -> Self {
        Self {
            attachments: attachments.into(),
            identification,
            outputs: VecDeque::new(),
        }
    }

    pub fn mac(&self, link: Link) -> Mac {
        self.attachments[link.interface.index()].mac
    }

    fn mtu(&self, link: Link) -> usize {
        self.attachments[link.interface.index()].mtu.into()
    }

    pub fn send(&mut self, link: Link, next_hop: Mac, ether_type: u16, parts: &[&[u8]]) {
        let mut frame = ethernet::header(next_hop, self.mac(link), link.vlan, ether_type).to_vec();
        parts.iter().for_each(|part| frame.extend_from_slice(part));
        frame.resize(frame.len().max(MIN_FRAME), 0);
        self.outputs
            .push_back(Output::Transmit(link.interface, frame));
    }

    pub fn send_ip(&mut self, envelope: &Envelope, payload: &[u8]) {
        let Envelope { link, next_hop, .. } = *envelope;
        let header = envelope.header(payload.len(), None);
        if header.len() + payload.len() <= self.mtu(link) {
            return self.send(link, next_hop, envelope.ether_type(), &[&header, payload]);
        }
        self.identification = self.identification.wrapping_add(1);
        let extension = if envelope.source.is_ipv6() {
            size_of::<FragmentHeader>()
        } else {
            0
        };
        let step = (self.mtu(link) - header.len() - extension) & !7;
        for (offset, piece) in (0..).step_by(step).zip(payload.chunks(step)) {
            let more = offset + piece.len() < payload.len();
            let fragment = Fragment {
                identification: self.identification,
                offset: offset as u16,
                more,
            };
            self.send(
                link,
                next_hop,
                envelope.ether_type(),
                &[&envelope.header(piece.len(), Some(fragment)), piece],
            );
        }
    }

    /// Sends a frame that the pipeline has rewritten.
    pub fn forward(&mut self, received: &Received<'_>, frame: &[u8]) {
        match received.packet.len() <= self.mtu(received.link) {
            true => self
                .outputs
                .push_back(Output::Transmit(received.link.interface, frame.into())),
            false => self.send_ip(&Envelope::of(received), received.payload),
        }
    }

    pub fn resubmit(&mut self, interface: InterfaceId, frame: Buffer) {
        self.outputs.push_back(Output::Resubmit(interface, frame));
    }

    pub fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
