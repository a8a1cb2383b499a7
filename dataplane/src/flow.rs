//! What the control plane can ask of one direction of one flow.

use std::num::NonZeroU32;

use ipnet::IpNet;

use crate::net::Endpoint;

/// The sources that a flow takes packets from (gm/sam, gm/spr).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SourceFilter {
    /// Any address when absent.
    pub prefix: Option<IpNet>,
    pub first_port: u16,
    pub last_port: u16,
}

impl SourceFilter {
    pub const ANY: Self = Self {
        prefix: None,
        first_port: 0,
        last_port: u16::MAX,
    };

    pub fn only(source: Endpoint) -> Self {
        Self {
            prefix: Some(source.address.into()),
            first_port: source.port,
            last_port: source.port,
        }
    }

    pub fn admits(&self, source: Endpoint) -> bool {
        self.prefix
            .is_none_or(|prefix| prefix.contains(&source.address))
            && (self.first_port..=self.last_port).contains(&source.port)
    }
}

/// Traffic management (tman). Sizes count from the IP header up, as the packet arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policing {
    /// The sustained rate in bit/s (tman/sdr). At 0 nothing passes.
    pub rate: u32,
    /// The depth of the bucket in bytes (tman/mbs).
    pub burst: u32,
    pub peak: Option<Peak>,
}

/// A second limit, on how fast a burst may be spent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peak {
    /// In bit/s (tman/pdr).
    pub rate: NonZeroU32,
    /// How many microseconds early a packet may be at that rate (tman/dvt).
    pub tolerance_us: u32,
}

/// What a flow carries, which decides whether its quality is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload {
    /// Without a clock rate, it comes from a static payload type or is learned from the stream.
    Rtp {
        clock_rate: Option<NonZeroU32>,
    },
    Opaque,
}
