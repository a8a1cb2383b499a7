//! What the pipeline should do, written plainly: read every field, decide, build a new frame.

use std::collections::HashMap;
use std::net::IpAddr;

use bgf_dataplane::counters::DropReason;
use bgf_dataplane::flow::{NextHop, Output, Rule};
use bgf_dataplane::net::{Endpoint, Family, InterfaceId, Link, Mac, Vlan};
use bgf_dataplane::table::Traffic;

use crate::frames::Udp;
use crate::rig::{ARRIVAL, ROUTERS, attachment, own};

#[derive(Debug, PartialEq, Eq)]
pub enum Expected {
    Forward(InterfaceId, Vec<u8>),
    Drop(DropReason),
    /// Passed, and for the control thread to fragment.
    Oversize,
    /// Not a sound UDP datagram for us: anything but forwarding is right.
    NotMedia,
}

pub struct Flow {
    pub rule: Rule,
    /// Bits, and the time at which they were counted.
    pub tokens: Option<(f64, u64)>,
    pub passed: Traffic,
}

#[derive(Default)]
pub struct Model {
    pub flows: HashMap<(Link, Endpoint), Flow>,
}

struct Parsed {
    udp: Udp,
    checksum: u16,
    size: usize,
}

impl Model {
    pub fn expect(&mut self, frame: &[u8], now: u64) -> Expected {
        let Some(Parsed {
            udp,
            checksum,
            size,
        }) = parse(frame)
        else {
            return Expected::NotMedia;
        };
        let is_ours = udp.to.address == own(udp.to.family())
            && udp
                .link
                .vlan
                .is_none_or(|vlan| vlan.id() == crate::rig::VLAN);
        let Some(flow) = self.flows.get_mut(&(udp.link, udp.to)) else {
            return Expected::Drop(if is_ours {
                DropReason::NoFlow
            } else {
                DropReason::NotForUs
            });
        };
        match flow.decide(&udp, size, now) {
            Err(reason) => Expected::Drop(reason),
            Ok((output, _))
                if ip_len(output.destination.family(), &udp) > output.attachment.mtu.into() =>
            {
                Expected::Oversize
            }
            Ok((output, router)) => Expected::Forward(
                output.link.interface,
                rewrite(&udp, checksum, &output, router),
            ),
        }
    }
}

impl Flow {
    fn decide(&mut self, udp: &Udp, size: usize, now: u64) -> Result<(Output, Mac), DropReason> {
        if !self.rule.filter.admits(udp.from) {
            return Err(DropReason::SourceFiltered);
        }
        let output = self.rule.output?;
        if udp.ttl < 2 {
            return Err(DropReason::TtlExpired);
        }
        let may_fragment = if udp.from.family() == Family::V4 {
            udp.fragmentation[2] & 0x40 == 0
        } else {
            size <= 1280
        };
        if ip_len(output.destination.family(), udp) > output.attachment.mtu.into() && !may_fragment
        {
            return Err(DropReason::TooBig);
        }
        let NextHop::Neighbour(hop) = output.next_hop else {
            panic!("hairpins are not modelled")
        };
        let router = *ROUTERS
            .get(hop.0 as usize)
            .ok_or(DropReason::NextHopUnresolved)?;
        if let Some(policing) = self.rule.policing {
            let depth = f64::from(policing.burst) * 8.0;
            let earned = |(tokens, then): (f64, u64)| {
                tokens + (now - then) as f64 * f64::from(policing.rate) / 1e9
            };
            let tokens = self.tokens.map_or(depth, earned).min(depth) - size as f64 * 8.0;
            if tokens < 0.0 {
                return Err(DropReason::Policed);
            }
            self.tokens = Some((tokens, now));
        }
        self.passed = Traffic {
            packets: self.passed.packets + 1,
            octets: self.passed.octets + size as u64,
        };
        Ok((output, router))
    }
}

fn ip_len(family: Family, udp: &Udp) -> usize {
    udp.payload.len() + if family == Family::V4 { 28 } else { 48 }
}

/// An IPv4 packet made from IPv6 gets the identification 0, where the pipeline may choose any.
fn rewrite(arrived: &Udp, checksum: u16, output: &Output, router: Mac) -> Vec<u8> {
    let from = Endpoint::new(
        output.source_address.unwrap_or(arrived.from.address),
        output.source_port.unwrap_or(arrived.from.port),
    );
    let translated = [
        0,
        0,
        if ip_len(Family::V4, arrived) > 1260 {
            0x40
        } else {
            0
        },
        0,
    ];
    let leaving = Udp {
        macs: [output.attachment.mac, router],
        link: output.link,
        from,
        to: output.destination,
        class: output
            .dscp
            .map_or(arrived.class, |dscp| dscp.value() << 2 | arrived.class & 3),
        ttl: arrived.ttl - 1,
        fragmentation: if arrived.from.family() == Family::V4 {
            arrived.fragmentation
        } else {
            translated
        },
        has_options: false,
        payload: arrived.payload.clone(),
    };
    let mut frame = leaving.build();
    let field = |frame: &[u8]| frame.len() - arrived.payload.len() - 2;
    let right = |frame: &[u8]| u32::from(be16(frame, field(frame)).unwrap());
    let new = match (checksum, from.family()) {
        (0, Family::V4) => 0,
        (0, Family::V6) => right(&frame),
        // Wrong by as much as it was, and never 0.
        _ => {
            (right(&frame) + u32::from(checksum) + 2 * 0xffff - right(&arrived.build()) - 1)
                % 0xffff
                + 1
        }
    };
    let offset = field(&frame);
    frame[offset..offset + 2].copy_from_slice(&(new as u16).to_be_bytes());
    frame
}

fn be16(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_be_bytes([
        *bytes.get(offset)?,
        *bytes.get(offset + 1)?,
    ]))
}

pub fn ones_complement_sum(bytes: &[u8]) -> u16 {
    let mut sum: u32 = bytes
        .chunks(2)
        .map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1]))
        .sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    sum as u16
}

fn parse(frame: &[u8]) -> Option<Parsed> {
    if frame.get(..6)? != attachment(ARRIVAL.0).mac.0 {
        return None;
    }
    let (vlan, ip) = if be16(frame, 12)? == 0x8100 {
        (be16(frame, 14)? & 0xfff, 18)
    } else {
        (0, 14)
    };
    let link = Link {
        interface: ARRIVAL,
        vlan: if vlan == 0 {
            None
        } else {
            Some(Vlan::new(vlan)?)
        },
    };
    let packet = frame.get(ip..)?;
    let (addresses, class, ttl, datagram, size): ([IpAddr; 2], _, _, _, _) =
        match (be16(frame, ip - 2)?, packet.first()? >> 4) {
            (0x0800, 4) => {
                let packet = packet.get(..be16(packet, 2)?.into())?;
                let header = packet
                    .get(..usize::from(packet.first()? & 15) * 4)
                    .filter(|header| header.len() >= 20)?;
                let is_sound = ones_complement_sum(header) == 0xffff
                    && be16(header, 6)? & 0x3fff == 0
                    && header[9] == 17;
                let address = |offset: usize| {
                    <[u8; 4]>::try_from(&header[offset..offset + 4])
                        .unwrap()
                        .into()
                };
                options_are_harmless(&header[20..]).filter(|()| is_sound)?;
                (
                    [address(12), address(16)],
                    header[1],
                    header[8],
                    &packet[header.len()..],
                    packet.len(),
                )
            }
            (0x86dd, 6) => {
                let packet = packet.get(..40 + usize::from(be16(packet, 4)?))?;
                let address = |offset: usize| {
                    <[u8; 16]>::try_from(&packet[offset..offset + 16])
                        .unwrap()
                        .into()
                };
                (
                    [address(8), address(24)],
                    (be16(packet, 0)? >> 4) as u8,
                    packet[7],
                    skip_extensions(packet)?,
                    packet.len(),
                )
            }
            _ => return None,
        };
    let (payload, checksum) = (
        datagram.get(8..be16(datagram, 4)?.into())?,
        be16(datagram, 6)?,
    );
    let [from, to] =
        [0, 1].map(|end| Endpoint::new(addresses[end], be16(datagram, 2 * end).unwrap()));
    let fragmentation = packet[4..8].try_into().unwrap();
    let udp = Udp {
        class,
        ttl,
        fragmentation,
        ..Udp::new(link, from, to, payload.into())
    };
    (checksum != 0 || from.family() == Family::V4).then_some(Parsed {
        udp,
        checksum,
        size,
    })
}

fn options_are_harmless(options: &[u8]) -> Option<()> {
    match options.first() {
        None | Some(0) => Some(()),
        Some(1) => options_are_harmless(&options[1..]),
        Some(131 | 137) => None,
        Some(_) => options_are_harmless(
            options.get(usize::from(*options.get(1).filter(|&&len| len >= 2)?)..)?,
        ),
    }
}

fn skip_extensions(packet: &[u8]) -> Option<&[u8]> {
    let (mut next, mut rest) = (packet[6], &packet[40..]);
    for count in 0..=8 {
        let len = match next {
            17 => return Some(rest),
            0 if count == 0 => 8 + 8 * usize::from(*rest.get(1)?),
            43 if *rest.get(3)? == 0 => 8 + 8 * usize::from(rest[1]),
            44 if be16(rest, 2)? & !6 == 0 => 8,
            60 => 8 + 8 * usize::from(*rest.get(1)?),
            _ => return None,
        };
        (next, rest) = (rest[0], rest.get(len..)?);
    }
    None
}
