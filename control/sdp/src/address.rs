//! Connection addresses.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use serde::{Deserialize, Serialize};

/// The three fields of a `c=` line, such as `IN IP4 192.0.2.1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    Ip(IpAddr),
    /// A name under `.invalid`: IPv6's unspecified address in RFC 6157 4.1.
    Invalid,
    /// A host name, which nothing here resolves.
    Name,
}

impl Address {
    /// Takes three words.
    pub fn read<'a>(words: &mut impl Iterator<Item = &'a str>) -> Result<Self, &'static str> {
        let (Some(network), Some(kind), Some(text)) = (words.next(), words.next(), words.next())
        else {
            return Err("expected IN, then IP4 or IP6, then an address");
        };
        let is_ipv6 = kind.eq_ignore_ascii_case("IP6");
        if !network.eq_ignore_ascii_case("IN") || !(is_ipv6 || kind.eq_ignore_ascii_case("IP4")) {
            return Err("the network is neither IN IP4 nor IN IP6");
        }
        // A multicast address has a TTL or a count after it; some phones bracket IPv6.
        let host = text.split('/').next().unwrap_or(text);
        let host = host.trim_start_matches('[').trim_end_matches(']');
        let is_name = || {
            host.contains(|c: char| c.is_ascii_alphabetic())
                && host
                    .bytes()
                    .all(|c| c.is_ascii_alphanumeric() || b"-._".contains(&c))
        };
        match host.parse::<IpAddr>() {
            Ok(ip) if ip.is_ipv6() == is_ipv6 => Ok(Self::Ip(ip)),
            Ok(_) => Err("the address is not of the family that the line names"),
            Err(_) if !is_name() => Err("not an address"),
            Err(_) if !host.ends_with(".invalid") => Ok(Self::Name),
            Err(_) if is_ipv6 => Ok(Self::Invalid),
            Err(_) => Ok(Self::Ip(Ipv4Addr::UNSPECIFIED.into())),
        }
    }

    /// `0.0.0.0` or `::`.
    pub fn unspecified(is_ipv6: bool) -> IpAddr {
        match is_ipv6 {
            true => Ipv6Addr::UNSPECIFIED.into(),
            false => Ipv4Addr::UNSPECIFIED.into(),
        }
    }

    pub fn ip(self) -> Option<IpAddr> {
        match self {
            Self::Ip(ip) => Some(ip),
            Self::Invalid => Some(Self::unspecified(true)),
            Self::Name => None,
        }
    }
}

/// A name is not kept, so it is written as one that no host has.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(IpAddr::V4(ip)) => write!(f, "IN IP4 {ip}"),
            Self::Ip(IpAddr::V6(ip)) => write!(f, "IN IP6 {ip}"),
            Self::Invalid | Self::Name => f.write_str("IN IP6 invalid.invalid"),
        }
    }
}

/// Where the author of a media line receives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    pub media: SocketAddr,
    pub rtcp: SocketAddr,
}

impl Target {
    /// With RTCP on the next port, where there is one.
    pub fn new(media: SocketAddr) -> Self {
        let rtcp = SocketAddr::new(media.ip(), media.port().saturating_add(1));
        Self { media, rtcp }
    }

    /// The same ports at another address.
    pub fn at(mut self, address: IpAddr) -> Self {
        self.media.set_ip(address);
        self.rtcp.set_ip(address);
        self
    }

    /// The same ports at the unspecified address.
    pub fn unspecified(self, is_ipv6: bool) -> Self {
        self.at(Address::unspecified(is_ipv6))
    }

    pub fn is_unspecified(self) -> bool {
        self.media.ip().is_unspecified()
    }

    pub fn is_ipv6(self) -> bool {
        self.media.is_ipv6()
    }
}
