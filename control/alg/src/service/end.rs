//! What one side has said of one media line.

use std::net::{IpAddr, Ipv4Addr};

use bgf_sdp::{Address, Direction, Media, Target};
use bgf_spdf::MediaType;
use serde::{Deserialize, Serialize};

use super::{Appetite, Bandwidths};
use crate::error::{Error, invalid, quoted};

/// The names in an `m=` line. Media-Type has no value for others, such as T.38's `image`.
const MEDIA_TYPES: [(&str, MediaType); 7] = [
    ("audio", MediaType::Audio),
    ("video", MediaType::Video),
    ("data", MediaType::Data),
    ("application", MediaType::Application),
    ("control", MediaType::Control),
    ("text", MediaType::Text),
    ("message", MediaType::Message),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct End {
    pub target: Target,
    pub media_type: MediaType,
    pub is_rtp: bool,
    pub direction: Direction,
    pub multiplexes: bool,
    /// `b=AS`, `b=RS` and `b=RR`, in bit/s.
    pub rate: Option<u32>,
    pub rs: Option<u32>,
    pub rr: Option<u32>,
    pub ptime: Option<u32>,
    pub appetite: Appetite,
}

impl End {
    /// `address` replaces any that the description names, unless that is a hold.
    pub fn read(
        media: &Media,
        address: Option<IpAddr>,
        bandwidths: &Bandwidths,
    ) -> Result<Self, Error> {
        let named = MEDIA_TYPES
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(media.kind));
        let media_type = named.map_or(MediaType::Other, |&(_, media_type)| media_type);
        Ok(Self {
            target: target(media, address)?,
            media_type,
            is_rtp: media.is_rtp(),
            direction: media.direction(),
            multiplexes: media.attribute("rtcp-mux").is_some(),
            rate: media
                .bandwidth("AS")
                .map(|kilobits| kilobits.saturating_mul(1000)),
            rs: media.bandwidth("RS"),
            rr: media.bandwidth("RR"),
            ptime: media.ptime(),
            appetite: bandwidths.appetite(media, media_type),
        })
    }

    pub fn is_refused(self) -> bool {
        self.target.media.port() == 0
    }

    pub fn refused(mut self) -> Self {
        self.target.media.set_port(0);
        self
    }

    pub fn type_name(self) -> &'static str {
        let named = MEDIA_TYPES.iter().find(|(_, own)| *own == self.media_type);
        named.map_or("other", |(name, _)| name)
    }
}

fn target(media: &Media, address: Option<IpAddr>) -> Result<Target, Error> {
    if media.port == 0 {
        return Ok(Target::new((Ipv4Addr::UNSPECIFIED, 0).into()));
    }
    if !media.is_udp() {
        return Err(Error::Unsupported(format!(
            "a media line over {}, which is not UDP,",
            quoted(media.protocol)
        )));
    }
    if media.ports > 1 {
        return Err(Error::Unsupported("a media line with several ports".into()));
    }
    let mut target = match (media.address().and_then(Address::ip), address) {
        (Some(signalled), None) => media.target_at(signalled),
        (Some(signalled), Some(_)) if signalled.is_unspecified() => media.target_at(signalled),
        (_, Some(address)) => media.target_at(address).at(address),
        (None, None) => return Err(Error::Unsupported("a host name in c=".into())),
    };
    if target.rtcp.port() == 0 {
        target = Target::new(target.media);
    }
    if target.media.ip().is_multicast() || target.rtcp.ip().is_multicast() {
        return Err(Error::Unsupported("multicast".into()));
    }
    if target.rtcp.is_ipv6() != target.is_ipv6() {
        return Err(invalid("a=rtcp and c= differ in address family"));
    }
    Ok(target)
}
