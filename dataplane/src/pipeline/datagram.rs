//! A UDP datagram under a plain IP header, with every field at a constant offset.

use std::marker::PhantomData;
use std::net::IpAddr;

use zerocopy::{FromBytes, Immutable, KnownLayout};

use crate::frame::{UDP, Window};
use crate::wire::checksum::Sum;
use crate::wire::ipv4::{self, Ipv4};
use crate::wire::ipv6::{self, Ipv6};
use crate::wire::rtp::Rtp;
use crate::wire::udp::{self, Udp};
use crate::wire::view;

pub(super) trait Version {
    const IS_V4: bool;
    const HEADER_LEN: usize;
}

pub(super) struct V4;
pub(super) struct V6;

impl Version for V4 {
    const IS_V4: bool = true;
    const HEADER_LEN: usize = ipv4::LEN;
}

impl Version for V6 {
    const IS_V4: bool = false;
    const HEADER_LEN: usize = ipv6::LEN;
}

pub(super) const IPV4: usize = UDP - ipv4::LEN;
pub(super) const IPV6: usize = UDP - ipv6::LEN;

/// Fields are read when they are wanted, which spares the registers.
pub(super) struct Datagram<'a, V> {
    window: &'a mut Window,
    version: PhantomData<V>,
}

impl<'a, V: Version> Datagram<'a, V> {
    #[inline(always)]
    pub fn new(window: &'a mut Window) -> Self {
        Self {
            window,
            version: PhantomData,
        }
    }

    #[inline(always)]
    fn at<H: FromBytes + KnownLayout + Immutable>(&self, offset: usize) -> &H {
        view(self.window, offset).expect("a constant offset within the window")
    }

    /// Little-endian, as a rule holds them.
    #[inline(always)]
    pub fn word(&self, offset: usize) -> u32 {
        u32::from_le_bytes(*self.at(offset))
    }

    #[inline(always)]
    pub fn put<const N: usize>(&mut self, offset: usize, value: [u8; N]) {
        self.window[offset..offset + N].copy_from_slice(&value);
    }

    #[inline(always)]
    pub fn ipv4(&self) -> &Ipv4 {
        self.at(IPV4)
    }

    #[inline(always)]
    pub fn ipv6(&self) -> &Ipv6 {
        self.at(IPV6)
    }

    #[inline(always)]
    pub fn udp(&self) -> &Udp {
        self.at(UDP)
    }

    /// Means something only if the datagram is long enough.
    #[inline(always)]
    pub fn rtp(&self) -> &Rtp {
        self.at(UDP + udp::LEN)
    }

    #[inline(always)]
    pub fn source(&self) -> IpAddr {
        if V::IS_V4 {
            self.ipv4().source.into()
        } else {
            self.ipv6().source.into()
        }
    }

    #[inline(always)]
    pub fn destination(&self) -> IpAddr {
        if V::IS_V4 {
            self.ipv4().destination.into()
        } else {
            self.ipv6().destination.into()
        }
    }

    #[inline(always)]
    pub fn ttl(&self) -> u8 {
        if V::IS_V4 {
            self.ipv4().ttl
        } else {
            self.ipv6().hop_limit
        }
    }

    #[inline(always)]
    pub fn traffic_class(&self) -> u8 {
        if V::IS_V4 {
            self.ipv4().traffic_class
        } else {
            self.ipv6().traffic_class()
        }
    }

    /// Of source and destination, which end the header in both versions.
    #[inline(always)]
    pub fn address_sum(&self) -> Sum {
        Sum::of(&self.window[UDP - if V::IS_V4 { 8 } else { 32 }..UDP])
    }

    /// Whether this is a whole UDP datagram that fills a sound IP packet. The version is known,
    /// and for IPv6 the protocol.
    #[inline(always)]
    pub fn is_sound(&self, udp_len: usize) -> bool {
        if V::IS_V4 {
            const WHOLE_AND_PROTOCOL: u32 =
                ((ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) as u32) << 16 | 0xff;
            self.word(IPV4 + 6) & WHOLE_AND_PROTOCOL.swap_bytes()
                == u32::from(udp::PROTOCOL).swap_bytes()
                && usize::from(self.ipv4().total_len.get()) == udp_len + ipv4::LEN
        } else {
            let ip = self.ipv6();
            ip.payload_len == self.udp().len && self.udp().checksum != udp::NO_CHECKSUM
        }
    }

    #[inline(always)]
    pub fn has_intact_header(&self) -> bool {
        !V::IS_V4 || (Sum::of(&self.window[IPV4..IPV4 + 12]) + self.address_sum()).verifies()
    }
}
