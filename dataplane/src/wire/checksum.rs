//! The Internet checksum (RFC 1071), and its incremental update (RFC 1624).
//!
//! A one's complement sum does not depend on byte order or word size, so words are added
//! little-endian, as the machine loads them, and up to 64 bits at a time.

use std::net::IpAddr;
use std::ops::{Add, Sub};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sum(pub u64);

impl Sum {
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        let sum = words
            .iter()
            .fold(Self(0), |sum, word| sum + Self(u64::from_le_bytes(*word)));
        let mut last = [0; 8];
        last[..rest.len()].copy_from_slice(rest);
        sum + Self(u64::from_le_bytes(last))
    }

    /// The sum of the pseudo-header of either family.
    pub fn pseudo_header(source: IpAddr, destination: IpAddr, protocol: u8, len: u16) -> Self {
        let of_address = |address| match address {
            IpAddr::V4(address) => Self::of(&address.octets()),
            IpAddr::V6(address) => Self::of(&address.octets()),
        };
        of_address(source)
            + of_address(destination)
            + Self::of(&[0, protocol])
            + Self::of(&len.to_be_bytes())
    }

    /// Whether data that includes its checksum is intact.
    #[inline(always)]
    pub fn verifies(self) -> bool {
        self.0.is_multiple_of(0xffff) && self.0 != 0
    }

    /// The sum in 16 bits, as it goes on the wire.
    #[inline(always)]
    pub fn fold(self) -> [u8; 2] {
        // Adding a number to itself turned round leaves the sum of its halves, with the
        // end-around carry, in the upper half.
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        ((half.wrapping_add(half.rotate_left(16)) >> 16) as u16).to_le_bytes()
    }

    #[inline(always)]
    pub fn checksum(self) -> [u8; 2] {
        (!u16::from_le_bytes(self.fold())).to_le_bytes()
    }

    /// As [`checksum`](Self::checksum), but never 0, which to UDP means "none" (RFC 768).
    #[inline(always)]
    pub fn udp_checksum(self) -> [u8; 2] {
        (!((self.0 % 0xffff) as u16)).to_le_bytes()
    }
}

impl Add for Sum {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let (sum, carry) = self.0.overflowing_add(other.0);
        Self(sum.wrapping_add(carry.into()))
    }
}

impl Sub for Sum {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        let (difference, borrow) = self.0.overflowing_sub(other.0);
        Self(difference.wrapping_sub(borrow.into()))
    }
}
