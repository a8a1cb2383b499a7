//! `[[realm]]`

use std::collections::HashMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use bgf_dataplane::net::{Family, InterfaceId, Link, Mac, Vlan};
use bgf_dataplane::settings::Interface;
use bgf_gateway::ia::RealmId;
use bgf_gateway::settings::{MAX_ADDRESSES, MAX_REALMS, Realm};
use ipnet::IpNet;

use super::admission::LIMIT_KEYS;
use super::interface::unicast_mac;
use super::unique_name;
use crate::document::{Error, Table, Value};

const KEYS: &[&str] = &[
    "name",
    "interface",
    "addresses",
    "ports",
    "vlan",
    "gateways",
    "neighbours",
    "connected",
];

/// A realm with none of these is served by remote gateways alone.
const OF_LOCAL: &[&str] = &[
    "interface",
    "addresses",
    "ports",
    "vlan",
    "gateways",
    "neighbours",
];

/// RFC 8200 section 5.
const LEAST_IPV6_MTU: u16 = 1280;

/// The name of the realm that has each address.
type Owners = HashMap<(Link, IpAddr), String>;

pub fn sections<'a>(root: &'a Table) -> Result<Vec<Table<'a>>, Error> {
    root.sections("realm", &[KEYS, LIMIT_KEYS].concat(), MAX_REALMS)
}

pub fn read(root: &Table, interfaces: &[Interface]) -> Result<Vec<Realm>, Error> {
    let mut realms: Vec<Realm> = Vec::new();
    let mut owners = Owners::new();
    for section in sections(root)? {
        let name = unique_name(&section, "name", realms.iter().map(|realm| &*realm.name))?;
        if root.get("bgf").is_some() && OF_LOCAL.iter().all(|key| section.get(key).is_none()) {
            realms.push(elsewhere(name));
            continue;
        }
        let names = interfaces.iter().map(|interface| &*interface.name);
        let interface = section
            .require("interface")?
            .reference("interface", names)?;
        let link = Link {
            interface: InterfaceId(interface as u8),
            vlan: section
                .optional("vlan", |value| value.integer(1..=4094))?
                .and_then(Vlan::new),
        };
        let addresses = addresses(&section, &name, link, &mut owners)?;
        let mtu = interfaces[interface].mtu;
        if mtu < LEAST_IPV6_MTU && addresses.iter().any(|own| own.addr().is_ipv6()) {
            let cause = format!("IPv6 needs an mtu of {LEAST_IPV6_MTU}; the interface has {mtu}");
            return Err(section.error("addresses", cause));
        }
        let neighbours = section.optional("neighbours", |value| neighbours(value, &addresses))?;
        realms.push(Realm {
            ports: ports(&section.require("ports")?)?,
            gateways: gateways(&section, &addresses)?,
            neighbours: neighbours.unwrap_or_default(),
            name,
            link,
            addresses,
        });
    }
    if realms.is_empty() {
        return Err(root.error("realm", "at least one [[realm]] is needed"));
    }
    Ok(realms)
}

/// It has no address, and only keeps the realms' places the same in the SPDF and the gateway.
fn elsewhere(name: String) -> Realm {
    Realm {
        name,
        link: Link {
            interface: InterfaceId(0),
            vlan: None,
        },
        addresses: Vec::new(),
        ports: 2..=3,
        gateways: Vec::new(),
        neighbours: Vec::new(),
    }
}

/// The realm that `value` names.
pub fn reference(value: &Value, realms: &[Realm]) -> Result<RealmId, Error> {
    let place = value.reference("realm", realms.iter().map(|realm| &*realm.name))?;
    Ok(RealmId(place as u16))
}

fn addresses(
    section: &Table,
    realm: &str,
    link: Link,
    owners: &mut Owners,
) -> Result<Vec<IpNet>, Error> {
    let mut addresses = Vec::new();
    for item in section.require("addresses")?.list() {
        let own: IpNet =
            item.parse_as("an address with the length of its subnet, such as 192.0.2.1/24")?;
        let address = own.addr();
        if !is_unicast(address) {
            return Err(item.error(format!("{address} is not a unicast address")));
        }
        // RFC 3021: a /31 has no address to spare for these.
        let is_edge = address == own.network() || address == own.broadcast();
        if address.is_ipv4() && own.prefix_len() < 31 && is_edge {
            let subnet = own.trunc();
            let cause = format!("{address} is the network or broadcast address of {subnet}");
            return Err(item.error(cause));
        }
        if let Some(owner) = owners.insert((link, address), realm.to_owned()) {
            return Err(item.error(format!(
                "realm {owner:?} already has {address} on the same interface and VLAN"
            )));
        }
        if owners.len() > MAX_ADDRESSES {
            return Err(item.error(format!("all realms together can have {MAX_ADDRESSES}")));
        }
        addresses.push(own);
    }
    if addresses.is_empty() {
        return Err(section.error("addresses", "needs at least one address"));
    }
    Ok(addresses)
}

fn ports(value: &Value) -> Result<RangeInclusive<u16>, Error> {
    let text = value.text()?;
    let (first, last) = text
        .split_once(['-', '\u{2013}'])
        .and_then(|(first, last)| Some((first.parse::<u16>().ok()?, last.parse::<u16>().ok()?)))
        .filter(|&(first, last)| 0 < first && first <= last)
        .ok_or_else(|| value.expected("a range within 1-65535, such as \"20000-59999\""))?;
    if u32::from(first).next_multiple_of(2) >= u32::from(last) {
        return Err(value.error("holds no even port followed by an odd one, as RTP and RTCP need"));
    }
    Ok(first..=last)
}

fn gateways(section: &Table, own: &[IpNet]) -> Result<Vec<IpAddr>, Error> {
    let mut gateways: Vec<IpAddr> = Vec::new();
    for item in section.list("gateways") {
        let gateway = next_hop(&item, &item.text()?, own)?;
        let family = Family::of(gateway);
        if gateways.iter().any(|&other| Family::of(other) == family) {
            return Err(item.error(format!("there can be only one {family} gateway")));
        }
        gateways.push(gateway);
    }
    Ok(gateways)
}

fn neighbours(value: &Value, own: &[IpNet]) -> Result<Vec<(IpAddr, Mac)>, Error> {
    let mut neighbours = HashMap::new();
    for (address, mac) in value.entries()? {
        let address = next_hop(&mac, &address, own)?;
        if neighbours.insert(address, unicast_mac(&mac)?).is_some() {
            return Err(mac.error(format!("{address} stands twice")));
        }
    }
    let mut neighbours: Vec<_> = neighbours.into_iter().collect();
    neighbours.sort_by_key(|(address, _)| *address);
    Ok(neighbours)
}

/// Another station's address. It may lie outside our subnets, as a link-local router's does.
fn next_hop(place: &Value, text: &str, own: &[IpNet]) -> Result<IpAddr, Error> {
    let parsed = text.parse().ok().filter(|&address| is_unicast(address));
    let address = parsed.ok_or_else(|| {
        place.error(format!(
            "expected a unicast address such as \"192.0.2.254\", found {text:?}"
        ))
    })?;
    let family = Family::of(address);
    if !own.iter().any(|own| Family::of(own.addr()) == family) {
        return Err(place.error(format!(
            "{address} is {family}, and the realm has no such address"
        )));
    }
    if own.iter().any(|own| own.addr() == address) {
        return Err(place.error(format!("{address} is the realm's own address")));
    }
    Ok(address)
}

pub fn is_unicast(address: IpAddr) -> bool {
    let is_special = match address {
        IpAddr::V4(address) => address.is_broadcast(),
        IpAddr::V6(address) => address.to_ipv4_mapped().is_some(),
    };
    !(is_special || address.is_unspecified() || address.is_multicast())
}
