//! What one media line says, with the session's values where it has none.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use crate::{Address, Level, Line, MAX_FORMATS, Sdp, Target};

/// The payload types of RFC 3551 that need no `a=rtpmap`.
const STATIC_FORMATS: [(&str, &str, u32); 13] = [
    ("0", "PCMU", 8000),
    ("3", "GSM", 8000),
    ("4", "G723", 8000),
    ("8", "PCMA", 8000),
    ("9", "G722", 8000),
    ("10", "L16", 44_100),
    ("11", "L16", 44_100),
    ("13", "CN", 8000),
    ("15", "G728", 8000),
    ("18", "G729", 8000),
    ("26", "JPEG", 90_000),
    ("31", "H261", 90_000),
    ("34", "H263", 90_000),
];

#[derive(Clone, Copy, Debug)]
pub struct Media<'a> {
    sdp: &'a Sdp,
    pub level: Level,
    /// Such as `audio`.
    pub kind: &'a str,
    /// 0 for a stream that is refused or removed.
    pub port: u16,
    /// How many ports; above 1 only for layered coding.
    pub ports: u16,
    /// Such as `RTP/AVP`.
    pub protocol: &'a str,
    /// The rest of the line.
    pub formats: &'a str,
}

/// As the author of the description sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    SendReceive,
    SendOnly,
    ReceiveOnly,
    Inactive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format<'a> {
    /// The encoding's name, or the format itself where nothing names it.
    pub name: &'a str,
    pub clock_rate: Option<u32>,
}

impl Direction {
    pub fn sends(self) -> bool {
        matches!(self, Self::SendReceive | Self::SendOnly)
    }

    pub fn receives(self) -> bool {
        matches!(self, Self::SendReceive | Self::ReceiveOnly)
    }
}

impl<'a> Format<'a> {
    /// Looks `format` up among the values of `a=rtpmap` lines.
    pub fn find(format: &'a str, mut rtpmaps: impl Iterator<Item = &'a str>) -> Self {
        let mapped = rtpmaps.find_map(|map| {
            let mut fields = map
                .strip_prefix(format)?
                .strip_prefix(' ')?
                .trim_ascii()
                .split('/');
            Some((
                fields.next()?,
                fields.next().and_then(|rate| rate.parse().ok()),
            ))
        });
        let known = || {
            let (_, name, rate) = STATIC_FORMATS.iter().find(|(own, ..)| *own == format)?;
            Some((*name, Some(*rate)))
        };
        let (name, clock_rate) = mapped.or_else(known).unwrap_or((format, None));
        Self { name, clock_rate }
    }
}

impl<'a> Media<'a> {
    pub(crate) fn new(sdp: &'a Sdp, index: usize) -> Self {
        let level = Level::Media(index);
        let first = sdp.lines(level).next().map(Line::value).unwrap_or_default();
        let (kind, port, ports, protocol, formats) = read_media_line(first).unwrap_or_default();
        Self {
            sdp,
            level,
            kind,
            port,
            ports,
            protocol,
            formats,
        }
    }

    pub fn is_rtp(&self) -> bool {
        self.protocol
            .split('/')
            .any(|part| part.eq_ignore_ascii_case("RTP"))
    }

    /// Whether the transport is UDP, which the RTP profiles mean unless they name another.
    pub fn is_udp(&self) -> bool {
        let first = self.protocol.split('/').next().unwrap_or_default();
        ["RTP", "UDP", "UDPTL", "DTLS"]
            .iter()
            .any(|udp| first.eq_ignore_ascii_case(udp))
    }

    pub fn attribute(&self, name: &str) -> Option<&'a str> {
        self.sdp.attributes(self.level, name).next()
    }

    pub fn address(&self) -> Option<Address> {
        self.inherited(|line| match line.kind() {
            b'c' => Address::read(&mut line.value().split_ascii_whitespace()).ok(),
            _ => None,
        })
    }

    /// Absent where `c=` holds a host name.
    pub fn target(&self) -> Option<Target> {
        Some(self.target_at(self.address()?.ip()?))
    }

    /// As if `c=` held `address`.
    pub fn target_at(&self, address: IpAddr) -> Target {
        let mut target = Target::new(SocketAddr::new(address, self.port));
        if let Some(Ok((port, own))) = self.attribute("rtcp").map(read_rtcp) {
            // Hold covers RTCP too, and an ICE agent's placeholder names no host.
            let own = own
                .and_then(Address::ip)
                .filter(|own| !own.is_unspecified() && !address.is_unspecified());
            target.rtcp = SocketAddr::new(own.unwrap_or(address), port);
        }
        target
    }

    pub fn direction(&self) -> Direction {
        let named = self.inherited(|line| match line.0.trim_ascii_end() {
            "a=sendrecv" => Some(Direction::SendReceive),
            "a=sendonly" => Some(Direction::SendOnly),
            "a=recvonly" => Some(Direction::ReceiveOnly),
            "a=inactive" => Some(Direction::Inactive),
            _ => None,
        });
        named.unwrap_or(Direction::SendReceive)
    }

    /// The media line's own `b=` value of this type, in that type's unit and rounded up.
    pub fn bandwidth(&self, kind: &str) -> Option<u32> {
        let lines = self
            .sdp
            .lines(self.level)
            .filter(|line| line.kind() == b'b');
        let mut values = lines.filter_map(|line| read_bandwidth(line.value()).ok());
        values
            .find(|(own, _)| own.eq_ignore_ascii_case(kind))
            .map(|(_, value)| value)
    }

    /// In whole milliseconds.
    pub fn ptime(&self) -> Option<u32> {
        self.inherited(|line| line.named("ptime")?.split('.').next()?.parse().ok())
    }

    pub fn codecs(&self) -> impl Iterator<Item = Format<'a>> + use<'a> {
        let maps: Vec<_> = self
            .sdp
            .attributes(self.level, "rtpmap")
            .take(2 * MAX_FORMATS)
            .collect();
        self.formats
            .split_ascii_whitespace()
            .map(move |format| Format::find(format, maps.iter().copied()))
    }

    fn inherited<T>(&self, read: impl Fn(Line<'a>) -> Option<T>) -> Option<T> {
        self.sdp
            .lines(self.level)
            .chain(self.sdp.lines(Level::Session))
            .find_map(read)
    }
}

/// The first word, and what follows its blanks.
pub(crate) fn word(text: &str) -> (&str, &str) {
    let text = text.trim_ascii_start();
    let (word, rest) = text.split_at(
        text.bytes()
            .position(|c| c.is_ascii_whitespace())
            .unwrap_or(text.len()),
    );
    (word, rest.trim_ascii_start())
}

/// Media type, port, count of ports, protocol and formats.
pub(crate) fn read_media_line(value: &str) -> Result<(&str, u16, u16, &str, &str), &'static str> {
    let (kind, rest) = word(value);
    let (ports, rest) = word(rest);
    let (protocol, formats) = word(rest);
    if protocol.is_empty() {
        return Err("expected a media type, a port and a protocol");
    }
    let (port, count) = ports.split_once('/').unwrap_or((ports, "1"));
    let (Ok(port), Ok(count @ 1..)) = (port.parse(), count.parse()) else {
        return Err("the port is not a number from 0 to 65535");
    };
    if formats.len() > MAX_FORMATS && formats.split_ascii_whitespace().count() > MAX_FORMATS {
        return Err("more than 128 formats");
    }
    Ok((kind, port, count, protocol, formats))
}

pub(crate) fn read_bandwidth(value: &str) -> Result<(&str, u32), &'static str> {
    const FAULT: &str = "expected a type, a colon and a number";
    let (kind, number) = value.split_once(':').ok_or(FAULT)?;
    let number = number.trim_ascii();
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.is_empty()
        || !whole
            .bytes()
            .chain(fraction.bytes())
            .all(|c| c.is_ascii_digit())
    {
        return Err(FAULT);
    }
    let rounding = u32::from(fraction.bytes().any(|digit| digit != b'0'));
    Ok((
        kind.trim_ascii(),
        whole.parse().unwrap_or(u32::MAX).saturating_add(rounding),
    ))
}

/// RFC 3605.
pub(crate) fn read_rtcp(value: &str) -> Result<(u16, Option<Address>), &'static str> {
    let (port, rest) = word(value);
    let port = port
        .parse()
        .map_err(|_| "the port is not a number from 0 to 65535")?;
    let address = (!rest.is_empty()).then(|| Address::read(&mut rest.split_ascii_whitespace()));
    Ok((port, address.transpose()?))
}
