//! The Internet checksum (RFC 1071), and its incremental update (RFC 1624).
//!
//! A one's complement sum is a remainder by 0xffff, whatever the byte order and word size. So
//! 32-bit words are added as the machine loads them, into 64 bits, with no carry to look after.

use std::net::IpAddr;
use std::ops::{Add, Sub};

/// Below 2^48, which has room for 65,536 words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sum(u64);

impl Sum {
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        let mut last = [0; 4];
        last[..rest.len()].copy_from_slice(rest);
        Self(
            words
                .iter()
                .chain([&last])
                .map(|word| u64::from(u32::from_le_bytes(*word)))
                .sum(),
        )
    }

    /// Of a word that was loaded little-endian.
    #[inline(always)]
    pub fn word(word: impl Into<u32>) -> Self {
        Self(word.into().into())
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

    /// The sum in 16 bits, little-endian: 0xffff for any multiple of that but 0.
    #[inline(always)]
    pub fn fold(self) -> u16 {
        // The factor is (2^64 - 1) / 0xffff. The product wraps to just under the fraction
        // (sum % 0xffff) / 0xffff of 2^64, whose top 16 bits are that remainder.
        (self.0.wrapping_mul(0x0001_0001_0001_0001) >> 48) as u16
    }

    /// Whether data that includes its checksum is intact.
    #[inline(always)]
    pub fn verifies(self) -> bool {
        self.fold() == 0xffff
    }

    #[inline(always)]
    pub fn checksum(self) -> [u8; 2] {
        (!self.fold()).to_le_bytes()
    }

    /// As [`checksum`](Self::checksum), but never 0, which to UDP means "none" (RFC 768).
    pub fn udp_checksum(self) -> [u8; 2] {
        (Self(0) - Self::word(self.fold())).fold().to_le_bytes()
    }
}

impl Add for Sum {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

/// For taking away a few words. The result is never 0.
impl Sub for Sum {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        const MULTIPLE_OF_FFFF: u64 = 0xffff << 24;
        Self(self.0 + MULTIPLE_OF_FFFF - other.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_by_a_product_agrees_with_end_around_carry() {
        let edges = (0..48).flat_map(|bit| {
            [
                (1_u64 << bit) - 1,
                1 << bit,
                0xffff << (bit % 32),
                (2 << bit) - 1,
            ]
        });
        let near_multiples = (0..200_000).map(|n| (1 << 48) - 1 - n).chain(0..200_000);
        for sum in edges.chain(near_multiples).filter(|sum| sum >> 48 == 0) {
            let mut folded = sum;
            while folded > 0xffff {
                folded = (folded & 0xffff) + (folded >> 16);
            }
            assert_eq!(u64::from(Sum(sum).fold()), folded, "{sum:#x}");
        }
    }
}
