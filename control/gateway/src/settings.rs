//! What the gateway needs to know before it starts.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use bgf_dataplane::net::{Link, Mac};
use ipnet::IpNet;

pub const MAX_REALMS: usize = 4096;
/// Over all realms.
pub const MAX_ADDRESSES: usize = bgf_dataplane::table::MAX_ADDRESSES;
pub const DEFAULT_TRANSPARENT_STREAMS: u32 = 131_072;
pub const MAX_TRANSPARENT_STREAMS: u32 = 16_777_216;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// [`RealmId`](crate::ia::RealmId) is the place in this list.
    pub realms: Vec<Realm>,
    /// Room for streams without NAPT, counted for each termination.
    pub transparent_streams: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Realm {
    pub name: String,
    pub link: Link,
    /// Our own unicast addresses, each with the length of its subnet. None stands twice on a link.
    pub addresses: Vec<IpNet>,
    /// On each address. It holds at least one even/odd pair, and not port 0.
    pub ports: RangeInclusive<u16>,
    /// At most one for each address family.
    pub gateways: Vec<IpAddr>,
    pub neighbours: Vec<(IpAddr, Mac)>,
}
