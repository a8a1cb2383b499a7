//! The options that describe a call.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bgf_gateway::ia::Endpoint;
use bgf_gq::client::{Call, Stream};
use bgf_spdf::limits::{MAX_COMPONENTS, MAX_PRIORITY};
use bgf_spdf::{Action, FlowStatus, Latching, MediaType, Reservation};
use clap::ValueEnum;

use crate::failure::Failure;

/// The lists hold one value for each stream.
#[derive(clap::Args)]
#[group(id = "description")]
#[command(next_help_heading = "Call")]
pub struct Args {
    /// Where the phone on the access side receives RTP; a list gives several streams
    #[arg(long, value_name = "ADDRESS:PORT", value_delimiter = ',')]
    access: Vec<SocketAddr>,
    /// Where the far end receives RTP
    #[arg(long, value_name = "ADDRESS:PORT", value_delimiter = ',')]
    core: Vec<SocketAddr>,
    /// The type of each stream [a new call's default: audio]
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    media: Vec<Media>,
    /// Each way, from the IP header up [default: the SPDF's for the type]
    #[arg(long, value_name = "BIT/S", value_delimiter = ',')]
    bandwidth: Vec<u32>,
    /// The gates [a new call's default: enabled]
    #[arg(long, ignore_case = true)]
    status: Option<Status>,
    /// Learn the phone's address from its packets
    #[arg(long)]
    latch: bool,
    /// Reservation-Priority
    #[arg(long, value_parser = clap::value_parser!(u8).range(..=i64::from(MAX_PRIORITY)))]
    priority: Option<u8>,
    /// Service-Class, such as "emergency"
    #[arg(long, value_name = "NAME")]
    service_class: Option<String>,
    /// The subscriber's User-Name
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Soft state: the call ends unless it is changed within this time
    #[arg(long, value_name = "SECONDS")]
    lifetime: Option<u32>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Media {
    Audio,
    Video,
    Text,
}

#[derive(Clone, Copy, ValueEnum)]
enum Status {
    Enabled,
    Uplink,
    Downlink,
    Disabled,
}

impl Args {
    fn streams(&self) -> usize {
        let lens = [
            self.access.len(),
            self.core.len(),
            self.media.len(),
            self.bandwidth.len(),
        ];
        lens.into_iter().fold(1, usize::max)
    }

    pub fn check(&self, calls: usize) -> Result<(), Failure> {
        if self.streams() > MAX_COMPONENTS {
            let why = format!("a call has at most {MAX_COMPONENTS} streams");
            return Err(Failure::Usage(why));
        }
        let last = calls.saturating_sub(1) * self.streams();
        for first in self.access.iter().chain(&self.core) {
            if stepped(*first, last).is_none() {
                let why = format!("{first} leaves no room for the calls' RTP and RTCP ports");
                return Err(Failure::Usage(why));
            }
        }
        Ok(())
    }

    /// For the call at `place`. `new` is the default status of a call that starts here.
    pub fn reservation(&self, place: usize, new: Option<FlowStatus>) -> Reservation {
        let steps = place * self.streams();
        let end = |ends: &[SocketAddr], stream: usize| stepped(*ends.get(stream)?, steps);
        let stream = |stream| Stream {
            media_type: match self.media.get(stream) {
                Some(Media::Audio) => Some(MediaType::Audio),
                Some(Media::Video) => Some(MediaType::Video),
                Some(Media::Text) => Some(MediaType::Text),
                None => new.map(|_| MediaType::Audio),
            },
            access: end(&self.access, stream),
            core: end(&self.core, stream),
            rate: self.bandwidth.get(stream).copied(),
            rtcp_rate: None,
        };
        let status = self.status.map(|status| match status {
            Status::Enabled => FlowStatus::Enabled,
            Status::Uplink => FlowStatus::EnabledUplink,
            Status::Downlink => FlowStatus::EnabledDownlink,
            Status::Disabled => FlowStatus::Disabled,
        });
        let call = Call {
            streams: (0..self.streams()).map(stream).collect(),
            status: status.or(new),
        };
        let latching = new.map_or(Latching::Relatch, |_| Latching::Latch);
        Reservation {
            actions: Action::ALL
                .iter()
                .copied()
                .filter(|_| new.is_some())
                .collect(),
            latching: self.latch.then_some(latching),
            priority: self.priority,
            service_class: self.service_class.clone(),
            user_name: self.user.clone(),
            lifetime: self.lifetime,
            ..call.reservation()
        }
    }
}

/// The port pair `steps` after `first`. Past the last port, the next address starts over.
fn stepped(first: SocketAddr, steps: usize) -> Option<Endpoint> {
    let pairs = (usize::from(u16::MAX - first.port())).div_ceil(2);
    let addresses = u32::try_from(steps.checked_div(pairs)?).ok()?;
    let address: IpAddr = match first.ip() {
        IpAddr::V4(ip) => Ipv4Addr::from_bits(ip.to_bits().checked_add(addresses)?).into(),
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits().checked_add(addresses.into())?).into(),
    };
    Some(Endpoint::new(
        address,
        first.port() + 2 * (steps % pairs) as u16,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_step_through_ports_and_then_addresses() {
        let step = |first: &str, steps| stepped(first.parse().unwrap(), steps);
        let at = |host, port| Some(Endpoint::new([192, 0, 2, host], port));
        assert_eq!(step("192.0.2.1:65532", 1), at(1, 65534));
        assert_eq!(step("192.0.2.1:65532", 2), at(2, 65532));
        assert_eq!(step("192.0.2.1:65535", 0), None);
        assert_eq!(step("255.255.255.255:65534", 1), None);
    }
}
