//! One side of a call in the file of calls: the descriptors of a stream, as keys.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::time::Duration;

use bgf_gateway::ia::{
    Endpoint, Flow, Latch, Local, Mode, Payload, Peak, Policing, SourceFilter, Stream, StreamId,
};
use ipnet::IpNet;

use crate::config;
use crate::document::{Error, Table, Value};

pub const KEYS: &[&str] = &[
    "local",
    "remote",
    "mode",
    "rtcp",
    "rtcp_remote",
    "source",
    "source_ports",
    "latch",
    "follow_port",
    "rate",
    "burst",
    "peak_rate",
    "tolerance",
    "rtcp_rate",
    "dscp",
    "send_from",
    "send_from_port",
    "payload",
    "clock_rate",
    "silence",
];

const MODES: &[(&str, Mode)] = &[
    ("sendrecv", Mode::SendReceive),
    ("sendonly", Mode::SendOnly),
    ("recvonly", Mode::ReceiveOnly),
    ("inactive", Mode::Inactive),
];
const LATCHES: &[(&str, Latch)] = &[
    ("off", Latch::Off),
    ("false", Latch::Off),
    ("on", Latch::On),
    ("true", Latch::On),
    ("relatch", Latch::Relatch),
];
const RTCP: &[(&str, Rtcp)] = &[
    ("on", Rtcp::On),
    ("true", Rtcp::On),
    ("off", Rtcp::Off),
    ("false", Rtcp::Off),
    ("mux", Rtcp::Mux),
];

/// As the SPDF gives audio: a quarter of a second at the rate, and no less than two full packets.
const BURSTS_IN_A_SECOND: u32 = 4;
const LEAST_BURST: u32 = 3000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Rtcp {
    On,
    Off,
    Mux,
}

/// Keys that a change leaves out keep their values.
pub struct Side {
    stream: Stream,
    rtcp: Rtcp,
    rtcp_remote: Option<Endpoint>,
    rate: Option<u32>,
    rtcp_rate: Option<u32>,
    burst: Option<u32>,
    peak_rate: Option<NonZeroU32>,
    tolerance: Duration,
    is_rtp: bool,
    clock_rate: Option<NonZeroU32>,
}

impl Side {
    pub fn read(table: &Table) -> Result<Self, Error> {
        let mut side = Self {
            stream: Stream {
                mode: Mode::SendReceive,
                ..Stream::new(StreamId(1), local(&table.require("local")?)?)
            },
            rtcp: Rtcp::On,
            rtcp_remote: None,
            rate: None,
            rtcp_rate: None,
            burst: None,
            peak_rate: None,
            tolerance: Duration::ZERO,
            is_rtp: true,
            clock_rate: None,
        };
        side.change(table)?;
        Ok(side)
    }

    pub fn change(&mut self, table: &Table) -> Result<(), Error> {
        let (stream, hour) = (&mut self.stream, Duration::from_secs(3600));
        // A relatch is an order, not a state.
        if stream.latch == Latch::Relatch {
            stream.latch = Latch::On;
        }
        table.set(&mut stream.local, "local", local)?;
        table.set(&mut stream.media.remote, "remote", |value| {
            value.parse().map(Some)
        })?;
        table.set(&mut stream.mode, "mode", |value| value.choice(MODES))?;
        table.set(&mut stream.media.filter.prefix, "source", |value| {
            unless(value, "any", prefix)
        })?;
        if let Some(ports) = table.optional("source_ports", ports)? {
            (
                stream.media.filter.first_port,
                stream.media.filter.last_port,
            ) = ports;
        }
        table.set(&mut stream.latch, "latch", |value| value.choice(LATCHES))?;
        table.set(&mut stream.follow_port, "follow_port", |value| {
            value.boolean()
        })?;
        table.set(&mut stream.dscp, "dscp", config::dscp)?;
        table.set(&mut stream.source_address, "send_from", |value| {
            value.parse_as("an IP address").map(Some)
        })?;
        table.set(&mut stream.source_port, "send_from_port", |value| {
            value.integer(1..=u16::MAX).map(Some)
        })?;
        table.set(&mut stream.silence_ms, "silence", |value| {
            let timeout = unless(value, "off", |value| {
                value.duration(Duration::from_millis(1)..=24 * hour)
            })?;
            Ok(timeout.and_then(|timeout| NonZeroU32::new(timeout.as_millis() as u32)))
        })?;
        let rate = |value: &Value| unless(value, "off", |value| value.bit_rate(0..=u32::MAX));
        table.set(&mut self.rate, "rate", rate)?;
        table.set(&mut self.rtcp_rate, "rtcp_rate", rate)?;
        table.set(&mut self.peak_rate, "peak_rate", |value| {
            Ok(rate(value)?.and_then(NonZeroU32::new))
        })?;
        table.set(&mut self.burst, "burst", |value| {
            value.integer(1..=u32::MAX).map(Some)
        })?;
        table.set(&mut self.tolerance, "tolerance", |value| {
            value.duration(Duration::ZERO..=hour)
        })?;
        table.set(&mut self.rtcp, "rtcp", |value| value.choice(RTCP))?;
        table.set(&mut self.rtcp_remote, "rtcp_remote", |value| {
            value.parse().map(Some)
        })?;
        table.set(&mut self.is_rtp, "payload", |value| {
            value.choice(&[("rtp", true), ("opaque", false)])
        })?;
        table.set(&mut self.clock_rate, "clock_rate", |value| {
            value.integer(1..=1_000_000).map(NonZeroU32::new)
        })?;
        match ["burst", "peak_rate"]
            .into_iter()
            .find(|key| self.rate.is_none() && table.get(key).is_some())
        {
            Some(key) => Err(table.error(key, "means nothing without a rate")),
            None => Ok(()),
        }
    }

    pub fn stream(&self) -> Stream {
        let policing = |rate: u32, burst: Option<u32>, peak| Policing {
            rate,
            burst: burst.unwrap_or((rate / 8 / BURSTS_IN_A_SECOND).max(LEAST_BURST)),
            peak,
        };
        let peak = self.peak_rate.map(|rate| Peak {
            rate,
            tolerance_us: self.tolerance.as_micros() as u32,
        });
        let filter = self.stream.media.filter;
        let rtcp = Flow {
            remote: self.rtcp_remote,
            filter: SourceFilter {
                last_port: filter.last_port.saturating_add(1),
                ..filter
            },
            policing: self.rtcp_rate.map(|rate| policing(rate, None, None)),
        };
        Stream {
            media: Flow {
                policing: self.rate.map(|rate| policing(rate, self.burst, peak)),
                ..self.stream.media
            },
            rtcp: (self.rtcp != Rtcp::Off).then_some(rtcp),
            rtcp_mux: self.rtcp == Rtcp::Mux,
            payload: if self.is_rtp {
                Payload::Rtp {
                    clock_rate: self.clock_rate,
                }
            } else {
                Payload::Opaque
            },
            ..self.stream
        }
    }
}

fn unless<T>(
    value: &Value,
    word: &str,
    read: impl FnOnce(&Value) -> Result<T, Error>,
) -> Result<Option<T>, Error> {
    if value.text()? == word {
        Ok(None)
    } else {
        read(value).map(Some)
    }
}

fn local(value: &Value) -> Result<Local, Error> {
    let what =
        "the gateway's address and even port, such as \"192.0.2.1:20000\", or \"transparent\"";
    let endpoint = unless(value, "transparent", |value| {
        value.parse_as::<Endpoint>(what)
    })?;
    if endpoint.is_some_and(|local| local.is_wildcard() || local.port % 2 == 1) {
        return Err(value.expected(what));
    }
    Ok(endpoint.map_or(Local::Transparent, Local::Exact))
}

fn prefix(value: &Value) -> Result<IpNet, Error> {
    let what = "an address, a prefix such as \"192.0.2.0/24\", or \"any\"";
    value
        .parse_as::<IpAddr>(what)
        .map(IpNet::from)
        .or_else(|_| value.parse_as(what))
}

fn ports(value: &Value) -> Result<(u16, u16), Error> {
    let text = value.text()?;
    let (first, last) = match text.as_str() {
        "any" => ("0", "65535"),
        range => range
            .split_once(['-', '\u{2013}'])
            .unwrap_or((range, range)),
    };
    let ports = first
        .parse()
        .ok()
        .zip(last.parse().ok())
        .filter(|(first, last)| first <= last);
    ports.ok_or_else(|| value.expected("a port, a range such as \"4000-4099\", or \"any\""))
}
