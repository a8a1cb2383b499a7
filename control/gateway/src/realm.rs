//! An IP realm at run time: its free ports, and the way to each destination.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use bgf_dataplane::net::{Link, is_host};
use bgf_dataplane::table::{Address, FlowId, FlowTable};
use ipnet::IpNet;
use rand::Rng;

use crate::ia::{Endpoint, Error, Family};
use crate::ports::PairPool;
use crate::settings;

pub(crate) struct Realm {
    pub name: String,
    pub link: Link,
    pub addresses: Vec<IpNet>,
    pub gateways: Vec<IpAddr>,
    /// The subnets of its addresses, and its static neighbours.
    on_link: Vec<IpNet>,
    first_port: u16,
    pairs_each: u32,
    /// IPv4, then IPv6.
    pools: [Pool; 2],
}

/// The pairs of all the addresses of one family.
struct Pool {
    /// Each with its place in the flow table's layout.
    addresses: Vec<(IpAddr, usize)>,
    pairs: PairPool,
}

/// A pair of ports that a stream holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pair {
    /// In its pool.
    pub number: u32,
    /// The even flow.
    pub flow: FlowId,
}

/// From the first even port to the last odd one.
fn whole_pairs(ports: &RangeInclusive<u16>) -> RangeInclusive<u16> {
    ports.start().next_multiple_of(2)..=(ports.end() - 1) | 1
}

impl Realm {
    /// Appends the realm's addresses to the flow table's layout.
    pub fn new(
        settings: &settings::Realm,
        layout: &mut Vec<Address>,
        random: &mut impl Rng,
    ) -> Self {
        let ports = whole_pairs(&settings.ports);
        let pairs_each = ports.len() as u32 / 2;
        let pools = [Family::V4, Family::V6].map(|family| {
            let own = settings
                .addresses
                .iter()
                .map(IpNet::addr)
                .filter(|own| Family::of(*own) == family);
            let addresses: Vec<_> = own.zip(layout.len()..).collect();
            let link = settings.link;
            layout.extend(addresses.iter().map(|&(address, _)| Address {
                link,
                address,
                ports: ports.clone(),
            }));
            Pool {
                pairs: PairPool::new(addresses.len() as u32 * pairs_each, random),
                addresses,
            }
        });
        let neighbours = settings
            .neighbours
            .iter()
            .map(|(address, _)| IpNet::from(*address));
        Self {
            name: settings.name.clone(),
            link: settings.link,
            addresses: settings.addresses.clone(),
            gateways: settings.gateways.clone(),
            on_link: IpNet::aggregate(
                &settings
                    .addresses
                    .iter()
                    .copied()
                    .chain(neighbours)
                    .collect(),
            ),
            first_port: *ports.start(),
            pairs_each,
            pools,
        }
    }

    pub fn choose(&mut self, family: Family, table: &FlowTable) -> Result<(Endpoint, Pair), Error> {
        let pool = &mut self.pools[family as usize];
        let Some(number) = pool.pairs.take_any() else {
            let realm = self.name.clone();
            return Err(match pool.addresses.is_empty() {
                true => Error::NoSuchFamily { realm, family },
                false => Error::NoPorts { realm, family },
            });
        };
        // Ports are random, so the next call's state would otherwise be a certain cache miss.
        if let Some(upcoming) = pool.pairs.upcoming() {
            let flow = self.describe(family, upcoming, table).1.flow;
            table.prefetch(flow);
            table.prefetch(flow.rtcp());
        }
        Ok(self.describe(family, number, table))
    }

    pub fn take(&mut self, local: Endpoint, table: &FlowTable) -> Result<(Endpoint, Pair), Error> {
        let pool = &mut self.pools[local.family() as usize];
        let address = pool
            .addresses
            .iter()
            .position(|(address, _)| *address == local.address);
        let offset = local
            .port
            .checked_sub(self.first_port)
            .filter(|offset| offset % 2 == 0);
        let pair = offset
            .map(|offset| u32::from(offset) / 2)
            .filter(|&pair| pair < self.pairs_each);
        let (Some(address), Some(pair)) = (address, pair) else {
            return Err(Error::Invalid(format!(
                "{local} is not an even port of realm {}",
                self.name
            )));
        };
        let number = address as u32 * self.pairs_each + pair;
        if !pool.pairs.take(number) {
            return Err(Error::InUse(local));
        }
        Ok(self.describe(local.family(), number, table))
    }

    pub fn release(&mut self, family: Family, pair: Pair) {
        self.pools[family as usize].pairs.release(pair.number);
    }

    fn describe(&self, family: Family, number: u32, table: &FlowTable) -> (Endpoint, Pair) {
        let (address, place) =
            self.pools[family as usize].addresses[(number / self.pairs_each) as usize];
        let pair = number % self.pairs_each;
        (
            Endpoint::new(address, self.first_port + 2 * pair as u16),
            Pair {
                number,
                flow: table.pair(place, pair),
            },
        )
    }

    pub fn free_ports(&self) -> usize {
        self.pools.iter().map(|pool| 2 * pool.pairs.free()).sum()
    }

    /// The neighbour through which a destination is reached.
    pub fn next_hop(&self, destination: IpAddr) -> Option<IpAddr> {
        let is_link_local =
            matches!(destination, IpAddr::V6(address) if address.is_unicast_link_local());
        if !is_host(destination) {
            None
        } else if is_link_local
            || self
                .on_link
                .iter()
                .any(|subnet| subnet.contains(&destination))
        {
            Some(destination)
        } else {
            self.gateways
                .iter()
                .copied()
                .find(|gateway| gateway.is_ipv4() == destination.is_ipv4())
        }
    }

    /// The address of ours to use towards a neighbour: one in its subnet if there is one.
    pub fn address_towards(&self, neighbour: IpAddr) -> Option<IpAddr> {
        let mut own = self
            .addresses
            .iter()
            .filter(|own| own.addr().is_ipv4() == neighbour.is_ipv4());
        own.clone()
            .find(|own| own.contains(&neighbour))
            .or_else(|| own.next())
            .map(IpNet::addr)
    }
}
