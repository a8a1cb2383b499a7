//! From one of our addresses and a port to a flow: a look-up in a small map, then an index.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use super::FlowId;
use crate::net::Link;

/// One of the gateway's addresses, with the ports that calls may have on it.
#[derive(Clone, Debug)]
pub struct Address {
    pub link: Link,
    pub address: IpAddr,
    pub ports: RangeInclusive<u16>,
}

/// A [`Link`] as the pipeline reads it off a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LinkKey(pub u32);

impl LinkKey {
    /// Never 0, which marks an empty entry.
    #[inline(always)]
    pub fn new(interface: u8, vlan: u16) -> Self {
        Self(1 << 24 | u32::from(interface) << 16 | u32::from(vlan))
    }
}

impl From<Link> for LinkKey {
    #[inline(always)]
    fn from(link: Link) -> Self {
        Self::new(link.interface.0, link.vlan.map_or(0, |vlan| vlan.id()))
    }
}

/// The flows of one address.
#[derive(Clone, Copy, Default)]
pub(crate) struct Block {
    first_flow: u32,
    first_port: u16,
    ports: u16,
}

impl Block {
    #[inline(always)]
    pub fn flow(self, port: u16) -> FlowId {
        let offset = port.wrapping_sub(self.first_port);
        if offset < self.ports {
            FlowId(self.first_flow + u32::from(offset))
        } else {
            FlowId::NONE
        }
    }
}

pub(super) struct Addresses {
    v4: Map<u64>,
    v6: Map<[u64; 3]>,
}

impl Addresses {
    /// Numbers the ports of all addresses from `first_flow` on. Returns the first flow of each
    /// address, followed by the first that is unused.
    pub fn new(addresses: &[Address], first_flow: u32) -> (Self, Vec<u32>) {
        let (mut v4, mut v6, mut starts) = (Vec::new(), Vec::new(), Vec::new());
        let mut next = first_flow;
        for entry in addresses {
            let ports = entry.ports.len() as u16;
            let block = Block {
                first_flow: next,
                first_port: *entry.ports.start(),
                ports,
            };
            match entry.address {
                IpAddr::V4(address) => {
                    v4.push((key_v4(entry.link.into(), address.octets()), block))
                }
                IpAddr::V6(address) => {
                    v6.push((key_v6(entry.link.into(), address.octets()), block))
                }
            }
            starts.push(next);
            next += u32::from(ports);
        }
        starts.push(next);
        (
            Self {
                v4: Map::new(&v4),
                v6: Map::new(&v6),
            },
            starts,
        )
    }

    #[inline(always)]
    pub fn find(&self, link: LinkKey, address: IpAddr) -> Option<Block> {
        match address {
            IpAddr::V4(address) => self.v4.find(key_v4(link, address.octets())),
            IpAddr::V6(address) => self.v6.find(key_v6(link, address.octets())),
        }
    }
}

#[inline(always)]
fn key_v4(link: LinkKey, address: [u8; 4]) -> u64 {
    u64::from(link.0) << 32 | u64::from(u32::from_le_bytes(address))
}

#[inline(always)]
fn key_v6(link: LinkKey, address: [u8; 16]) -> [u64; 3] {
    let address = u128::from_le_bytes(address);
    [link.0.into(), address as u64, (address >> 64) as u64]
}

trait Key: Copy + Default {
    fn digest(self) -> u64;
    fn is(self, other: Self) -> bool;
}

impl Key for u64 {
    #[inline(always)]
    fn digest(self) -> u64 {
        self
    }

    #[inline(always)]
    fn is(self, other: Self) -> bool {
        self == other
    }
}

impl Key for [u64; 3] {
    /// Host numbers are in the last bytes, which a multiplication would push out of the word.
    #[inline(always)]
    fn digest(self) -> u64 {
        (self[0] << 32) ^ self[1] ^ self[2].swap_bytes()
    }

    #[inline(always)]
    fn is(self, other: Self) -> bool {
        (self[0] ^ other[0]) | (self[1] ^ other[1]) | (self[2] ^ other[2]) == 0
    }
}

/// Open addressing, fixed once built. The multiplier is chosen so that nearly every key is found
/// at the first try, which keeps the branch predictable.
struct Map<K> {
    entries: Box<[(K, Block)]>,
    multiplier: u64,
    shift: u32,
}

impl<K: Key> Map<K> {
    fn new(items: &[(K, Block)]) -> Self {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let multipliers = (1..=64_u32).map(|power| GOLDEN_RATIO.wrapping_pow(power));
        let candidates = multipliers.map(|multiplier| Self::with_multiplier(items, multiplier));
        candidates
            .min_by_key(|(_, probes)| *probes)
            .expect("there are 64")
            .0
    }

    fn with_multiplier(items: &[(K, Block)], multiplier: u64) -> (Self, usize) {
        let len = (items.len() * 4).next_power_of_two().max(16);
        let entries = vec![Default::default(); len].into();
        let mut map = Self {
            entries,
            multiplier,
            shift: 64 - len.trailing_zeros(),
        };
        let mut probes = 0;
        for &(key, block) in items {
            let mut place = map.home(key);
            while !map.entries[place].0.is(K::default()) {
                (place, probes) = ((place + 1) % len, probes + 1);
            }
            map.entries[place] = (key, block);
        }
        (map, probes)
    }

    #[inline(always)]
    fn home(&self, key: K) -> usize {
        (key.digest().wrapping_mul(self.multiplier) >> self.shift) as usize
    }

    #[inline(always)]
    fn find(&self, key: K) -> Option<Block> {
        let mut place = self.home(key);
        loop {
            let (found, block) = *self.entries.get(place)?;
            if found.is(key) {
                return Some(block);
            }
            std::hint::cold_path();
            if found.is(K::default()) {
                return None;
            }
            place = (place + 1) & (self.entries.len() - 1);
        }
    }
}
