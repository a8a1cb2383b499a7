//! Flow-Description: an IPFilterRule (RFC 6733 4.3.1) within the limits of TS 183 017 7.3.17.

use std::fmt;
use std::iter::Peekable;
use std::net::IpAddr;
use std::str::{FromStr, SplitAsciiWhitespace};

use bgf_gateway::ia::Endpoint;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use crate::limits::MAX_PORT_RANGES;
use crate::message::{Cause, Refusal, quoted};

pub const UDP: u8 = 17;

const OPTIONS: [&str; 7] = [
    "frag",
    "ipoptions",
    "tcpoptions",
    "established",
    "setup",
    "tcpflags",
    "icmptypes",
];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rule {
    pub direction: Direction,
    /// Any protocol when absent.
    pub protocol: Option<u8>,
    pub source: Pattern,
    pub destination: Pattern,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    /// Uplink: from the access side to the core.
    In,
    /// Downlink.
    Out,
}

/// One end of a rule. The default matches everything.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pattern {
    #[serde(with = "crate::packed::prefix")]
    pub prefix: Option<IpNet>,
    /// The first and last port of each range; any port when empty.
    pub ports: SmallVec<[(u16, u16); 2]>,
}

impl Rule {
    /// UDP from anywhere to `destination`, or to anywhere.
    pub fn udp(direction: Direction, destination: Option<Endpoint>) -> Self {
        Self {
            direction,
            protocol: Some(UDP),
            source: Pattern::default(),
            destination: destination.map(Pattern::from).unwrap_or_default(),
        }
    }
}

impl Pattern {
    /// The one address and port that it matches, if it is that narrow.
    pub fn endpoint(&self) -> Option<Endpoint> {
        let host = self.prefix.filter(|p| p.prefix_len() == p.max_prefix_len());
        match self.ports[..] {
            [(first, last)] if first == last => Some(Endpoint::new(host?.addr(), first)),
            _ => None,
        }
    }
}

impl From<Endpoint> for Pattern {
    fn from(endpoint: Endpoint) -> Self {
        Self {
            prefix: Some(endpoint.address.into()),
            ports: smallvec![(endpoint.port, endpoint.port)],
        }
    }
}

/// A rule that breaks a restriction gets 5062; text that is no rule at all gets 5061.
impl FromStr for Rule {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        parse(&mut text.split_ascii_whitespace().peekable()).map_err(|fault| {
            let (cause, why) = match fault {
                Fault::Restricted(why) => (Cause::FilterRestrictions, why),
                Fault::Malformed(why) => (Cause::InvalidServiceInformation, why),
            };
            cause.because(format_args!("Flow-Description {}: {why}", quoted(text)))
        })
    }
}

enum Fault {
    Restricted(&'static str),
    Malformed(&'static str),
}

type Words<'a> = Peekable<SplitAsciiWhitespace<'a>>;

fn parse(words: &mut Words) -> Result<Rule, Fault> {
    if take(words, "deny") {
        return Err(Fault::Restricted("the only action allowed is permit"));
    }
    expect(words, "permit", "expected permit")?;
    let direction = if take(words, "in") {
        Direction::In
    } else {
        expect(words, "out", "expected in or out")?;
        Direction::Out
    };
    let protocol = protocol(words)?;
    expect(words, "from", "expected from after the protocol")?;
    let source = pattern(words)?;
    expect(words, "to", "expected to after the source")?;
    let destination = pattern(words)?;
    if OPTIONS.iter().any(|option| take(words, option)) {
        return Err(Fault::Restricted("options are not allowed"));
    }
    if words.next().is_some() {
        return Err(Fault::Malformed("unexpected text after the destination"));
    }
    Ok(Rule {
        direction,
        protocol,
        source,
        destination,
    })
}

fn take(words: &mut Words, keyword: &str) -> bool {
    let is_keyword = |word: &&str| word.eq_ignore_ascii_case(keyword);
    words.next_if(is_keyword).is_some()
}

fn expect(words: &mut Words, keyword: &str, why: &'static str) -> Result<(), Fault> {
    take(words, keyword)
        .then_some(())
        .ok_or(Fault::Malformed(why))
}

fn protocol(words: &mut Words) -> Result<Option<u8>, Fault> {
    // The RFC has only numbers and `ip`, but the two names are common.
    for (name, protocol) in [("ip", None), ("udp", Some(UDP)), ("tcp", Some(6))] {
        if take(words, name) {
            return Ok(protocol);
        }
    }
    let protocol = words.next().and_then(number).map(Some);
    protocol.ok_or(Fault::Malformed("expected a protocol number or ip"))
}

fn pattern(words: &mut Words) -> Result<Pattern, Fault> {
    if take(words, "assigned") {
        return Err(Fault::Restricted("the keyword assigned is not allowed"));
    }
    let mut pattern = Pattern::default();
    if !take(words, "any") {
        let word = words.next().unwrap_or_default();
        if word.starts_with('!') {
            return Err(Fault::Restricted("an address may not be inverted"));
        }
        let why = "expected any, an address or a prefix";
        pattern.prefix = Some(prefix(word).ok_or(Fault::Malformed(why))?);
    }
    let Some(ports) = words.next_if(|word| word.starts_with(|c: char| c.is_ascii_digit())) else {
        return Ok(pattern);
    };
    for range in ports.split(',') {
        if pattern.ports.len() == MAX_PORT_RANGES {
            return Err(Fault::Malformed("too many ports for a single flow"));
        }
        let why = "expected a port, or a range of ports, within 0-65535";
        pattern
            .ports
            .push(port_range(range).ok_or(Fault::Malformed(why))?);
    }
    Ok(pattern)
}

fn prefix(word: &str) -> Option<IpNet> {
    match word.split_once('/') {
        Some((address, length)) => IpNet::new(address.parse().ok()?, number(length)?).ok(),
        None => word.parse::<IpAddr>().ok().map(IpNet::from),
    }
}

fn port_range(text: &str) -> Option<(u16, u16)> {
    let (first, last) = match text.split_once('-') {
        Some((first, last)) => (number(first)?, number(last)?),
        None => number(text).map(|port| (port, port))?,
    };
    (first <= last).then_some((first, last))
}

/// Rust's own parser would also take a sign.
fn number<T: FromStr>(digits: &str) -> Option<T> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.direction {
            Direction::In => "permit in ",
            Direction::Out => "permit out ",
        })?;
        match self.protocol {
            Some(protocol) => write!(f, "{protocol}")?,
            None => f.write_str("ip")?,
        }
        write!(f, " from {} to {}", self.source, self.destination)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.prefix {
            None => f.write_str("any")?,
            Some(host) if host.prefix_len() == host.max_prefix_len() => {
                write!(f, "{}", host.addr())?
            }
            Some(prefix) => write!(f, "{prefix}")?,
        }
        for (place, &(first, last)) in self.ports.iter().enumerate() {
            write!(f, "{}{first}", if place == 0 { ' ' } else { ',' })?;
            if first != last {
                write!(f, "-{last}")?;
            }
        }
        Ok(())
    }
}
