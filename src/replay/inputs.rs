//! The input captures, merged by time.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use bgf_dataplane::net::{InterfaceId, Vlan};
use bgf_dataplane::wire::{Body, Packet};

use super::network::Network;
use crate::capture::{Captured, Reader};
use crate::failure::Failure;

/// `[INTERFACE=]FILE`
#[derive(Clone, Debug)]
pub struct Input {
    pub interface: Option<String>,
    pub path: PathBuf,
}

impl FromStr for Input {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(
            match text.split_once('=').filter(|_| !Path::new(text).exists()) {
                Some((interface, path)) => Self {
                    interface: Some(interface.trim().to_lowercase()),
                    path: path.into(),
                },
                None => Self {
                    interface: None,
                    path: text.into(),
                },
            },
        )
    }
}

pub struct Inputs {
    sources: Vec<Source>,
    /// For captures that do not say where their packets arrived.
    owners: HashMap<(Option<Vlan>, IpAddr), InterfaceId>,
    macs: Vec<[u8; 6]>,
    pub cut_short: u64,
}

struct Source {
    path: PathBuf,
    interface: Option<InterfaceId>,
    reader: Reader,
    next: Option<Captured>,
    packets_read: u64,
}

impl Inputs {
    pub fn open(inputs: &[Input], network: &Network) -> Result<Self, Failure> {
        let sources = inputs
            .iter()
            .map(|input| Source::open(input, network))
            .collect::<Result<_, _>>()?;
        let owners = network.settings.realms.iter().rev().flat_map(|realm| {
            realm
                .addresses
                .iter()
                .map(|own| ((realm.link.vlan, own.addr()), realm.link.interface))
        });
        let macs = network
            .attachments
            .iter()
            .map(|attachment| attachment.mac.0)
            .collect();
        Ok(Self {
            sources,
            owners: owners.collect(),
            macs,
            cut_short: 0,
        })
    }

    /// The earliest packet left. Of two at the same time, that of the input named first.
    pub fn next_packet(&mut self) -> Result<Option<(InterfaceId, Captured)>, Failure> {
        let waiting = self
            .sources
            .iter_mut()
            .filter(|source| source.next.is_some());
        let Some(source) = waiting.min_by_key(|source| source.next.as_ref().map(|next| next.time))
        else {
            return Ok(None);
        };
        let (named, Some(mut captured)) = (source.interface, source.advance()?) else {
            return Ok(None);
        };
        let interface = named
            .or_else(|| self.owner(&captured.frame))
            .unwrap_or(InterfaceId(0));
        if captured.lacks_addresses {
            captured.frame[..6].copy_from_slice(&self.macs[interface.index()]);
        }
        self.cut_short += u64::from(captured.is_cut_short);
        Ok(Some((interface, captured)))
    }

    fn owner(&self, frame: &[u8]) -> Option<InterfaceId> {
        let packet = Packet::parse(frame, None).ok()?;
        let destination = match packet.body {
            Body::Arp(arp) => arp.target.into(),
            Body::Ip(ip) => ip.destination,
        };
        self.owners.get(&(packet.vlan, destination)).copied()
    }
}

impl Source {
    fn open(input: &Input, network: &Network) -> Result<Self, Failure> {
        let interface = input.interface.as_ref().map(|name| {
            let index = network
                .interfaces
                .iter()
                .position(|known| known == name)
                .ok_or_else(|| {
                    Failure::usage(format!(
                        "there is no interface {name:?}, only {}",
                        network.interfaces.join(", ")
                    ))
                });
            index.map(|index| InterfaceId(index as u8))
        });
        let (interface, path) = (interface.transpose()?, input.path.clone());
        let reader = Reader::open(&path)
            .map_err(|error| Failure::usage(format!("{}: {error}", path.display())))?;
        let mut source = Self {
            path,
            interface,
            reader,
            next: None,
            packets_read: 0,
        };
        source.advance()?;
        Ok(source)
    }

    /// Returns the packet that was waiting.
    fn advance(&mut self) -> Result<Option<Captured>, Failure> {
        self.packets_read += 1;
        let next = self.reader.next_packet().map_err(|error| {
            let (path, number) = (self.path.display(), self.packets_read);
            Failure::usage(format!(
                "{path}: packet {number}: {error}; editcap can copy the packets before it"
            ))
        })?;
        Ok(std::mem::replace(&mut self.next, next))
    }
}
