//! The interfaces and realms that a replay runs on.

use std::collections::BTreeSet;
use std::net::IpAddr;

use bgf_dataplane::net::{Attachment, InterfaceId, Link};
use bgf_dataplane::settings::MAX_INTERFACES;
use bgf_gateway::Offline;
use bgf_gateway::ia::Local;
use bgf_gateway::settings::{DEFAULT_TRANSPARENT_STREAMS, MAX_ADDRESSES, Realm, Settings};
use ipnet::IpNet;

use super::calls::Call;
use crate::config::Config;
use crate::document::Error;

pub struct Network {
    pub interfaces: Vec<String>,
    pub attachments: Vec<Attachment>,
    pub settings: Settings,
}

impl Network {
    /// An interface with no `mac` takes frames whatever their destination.
    pub fn configured(config: Config) -> Self {
        let interfaces = &config.dataplane.interfaces;
        let attachments = (0..)
            .map(InterfaceId)
            .zip(interfaces)
            .map(|(id, interface)| {
                let plain = Offline::plain_attachment(id);
                let mac = interface.mac.unwrap_or(plain.mac);
                Attachment {
                    mac,
                    any_destination: interface.mac.is_none(),
                    mtu: interface.mtu,
                    ..plain
                }
            });
        Self {
            attachments: attachments.collect(),
            interfaces: interfaces
                .iter()
                .map(|interface| interface.name.clone())
                .collect(),
            settings: config.gateway,
        }
    }

    /// Each realm that a call names gets an interface of the same name, the local addresses of its
    /// calls with every port, and the whole Internet as its subnet.
    pub fn implied(calls: &[Call]) -> Result<Self, Error> {
        let mut found: Vec<(&str, BTreeSet<IpAddr>)> = Vec::new();
        for (call, side) in calls.iter().flat_map(|call| [(call, 0), (call, 1)]) {
            let (name, place) = &call.realms[side];
            let index = found
                .iter()
                .position(|(found, _)| found == name)
                .unwrap_or_else(|| {
                    found.push((name, BTreeSet::new()));
                    found.len() - 1
                });
            for stream in call.steps.iter().filter_map(|step| step.streams[side]) {
                if let Local::Exact(local) = stream.local {
                    found[index].1.insert(local.address);
                }
            }
            if found.len() > MAX_INTERFACES
                || found.iter().map(|(_, own)| own.len()).sum::<usize>() > MAX_ADDRESSES
            {
                let cause = format!(
                    "there can be at most {MAX_INTERFACES} realms and {MAX_ADDRESSES} local addresses"
                );
                return Err(Error {
                    cause,
                    ..place.clone()
                });
            }
        }
        let realms = (0..)
            .map(InterfaceId)
            .zip(&found)
            .map(|(interface, (name, addresses))| Realm {
                name: name.to_string(),
                link: Link {
                    interface,
                    vlan: None,
                },
                addresses: addresses
                    .iter()
                    .map(|&address| IpNet::new_assert(address, 0))
                    .collect(),
                ports: 2..=u16::MAX,
                gateways: ROUTERS
                    .iter()
                    .filter_map(|router| router.parse().ok())
                    .collect(),
                neighbours: Vec::new(),
            });
        let settings = Settings {
            realms: realms.collect(),
            transparent_streams: DEFAULT_TRANSPARENT_STREAMS,
        };
        Ok(Self {
            attachments: settings
                .realms
                .iter()
                .map(|realm| Offline::plain_attachment(realm.link.interface))
                .collect(),
            interfaces: found.iter().map(|(name, _)| name.to_string()).collect(),
            settings,
        })
    }
}

/// For a realm that has no address of a family, and so no subnet: one with only transparent calls.
const ROUTERS: [&str; 2] = ["169.254.0.1", "fe80::1"];
