//! The attributes of TS 24.229 7.5.3, their checksums and their validation.

use std::fmt;
use std::net::SocketAddr;

use bgf_sdp::{Address, Level, Line, Sdp, Target};
use serde::{Deserialize, Serialize};

use super::codecs;
use crate::limits::{MAX_INSTANCES, MAX_TAG};

const VISITED: &str = "visited-realm";
const SECONDARY: &str = "secondary-realm";
const MEDIA_CHECKSUM: &str = "omr-m-cksum";
const SESSION_CHECKSUM: &str = "omr-s-cksum";
/// Far above any real path, and leaves room for the numbers that we add.
const MAX_NUMBER: u16 = 10_000;

/// A `visited-realm` or `secondary-realm` attribute.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Instance {
    pub is_secondary: bool,
    pub number: u16,
    pub realm: String,
    pub target: Target,
}

impl Instance {
    fn read(line: Line) -> Option<Self> {
        let (name, _) = line.attribute().filter(|_| is_instance(line))?;
        let (number, rest) = numbered(line)?;
        let mut words = rest.split_ascii_whitespace();
        let realm = words.next().filter(|realm| realm.len() <= MAX_TAG)?;
        let address = Address::read(&mut words).ok()?.ip()?;
        let port = |word: &str| word.parse().ok().filter(|&port| port != 0);
        let mut target = Target::new(SocketAddr::new(address, port(words.next()?)?));
        while let (Some(name), Some(value)) = (words.next(), words.next()) {
            match name {
                "rtcp-port" => target.rtcp.set_port(port(value)?),
                "rtcp-address" => target.rtcp.set_ip(value.parse().ok()?),
                _ => {}
            }
        }
        Some(Self {
            is_secondary: name == SECONDARY,
            number,
            realm: realm.into(),
            target,
        })
    }
}

/// The whole line.
impl fmt::Display for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.is_secondary {
            SECONDARY
        } else {
            VISITED
        };
        let Target { media, rtcp } = self.target;
        write!(
            f,
            "a={name}:{} {} {} {}",
            self.number,
            self.realm,
            Address::Ip(media.ip()),
            media.port()
        )?;
        if self.target != Target::new(media) {
            write!(f, " rtcp-port {}", rtcp.port())?;
        }
        if rtcp.ip() != media.ip() {
            write!(f, " rtcp-address {}", rtcp.ip())?;
        }
        Ok(())
    }
}

pub(super) fn is_instance(line: Line) -> bool {
    line.named(VISITED).or(line.named(SECONDARY)).is_some()
}

fn is_checksum(line: Line) -> bool {
    line.named(MEDIA_CHECKSUM)
        .or(line.named(SESSION_CHECKSUM))
        .is_some()
}

pub(super) fn is_omr(line: Line) -> bool {
    is_instance(line) || is_checksum(line) || codecs::is_encapsulation(line)
}

/// The instance number that an OMR attribute starts with, and the rest.
pub(super) fn numbered(line: Line<'_>) -> Option<(u16, &str)> {
    let (_, value) = line
        .attribute()
        .filter(|_| is_omr(line) && !is_checksum(line))?;
    let (number, rest) = value.split_once([' ', ':'])?;
    let number = number
        .parse()
        .ok()
        .filter(|number| (1..=MAX_NUMBER).contains(number))?;
    Some((number, rest.trim_ascii_start()))
}

/// Those that can be read; others, such as one with a host name, are of no use to us.
pub fn instances(sdp: &Sdp, index: usize) -> Vec<Instance> {
    sdp.lines(Level::Media(index))
        .filter_map(Instance::read)
        .collect()
}

/// The highest number of a visited realm.
pub(super) fn highest(sdp: &Sdp, index: usize) -> Option<u16> {
    let visited = sdp
        .lines(Level::Media(index))
        .filter(|line| line.named(VISITED).is_some());
    visited.filter_map(|line| Some(numbered(line)?.0)).max()
}

pub(crate) fn is_present(sdp: &Sdp, index: usize) -> bool {
    sdp.lines(Level::Media(index)).any(is_omr)
}

/// Removes every OMR attribute of a media line.
pub fn strip(sdp: &mut Sdp, index: usize) {
    sdp.remove(Level::Media(index), is_omr);
}

/// 5.6.3.
pub fn checksum(sdp: &Sdp, level: Level) -> u32 {
    let lines = sdp
        .lines(level)
        .filter(|&line| b"mba".contains(&line.kind()) && !is_checksum(line));
    let bytes = lines.flat_map(|line| sdp.bytes_of(line));
    bytes
        .filter(|byte| !byte.is_ascii_whitespace())
        .map(u32::from)
        .sum()
}

fn stated(sdp: &Sdp, index: usize, name: &str) -> Option<u32> {
    u32::from_str_radix(sdp.attributes(Level::Media(index), name).next()?, 16).ok()
}

/// Gives each media line that has OMR attributes the right checksums.
pub fn seal(sdp: &mut Sdp) {
    let session = checksum(sdp, Level::Session);
    for index in 0..sdp.media_count() {
        let level = Level::Media(index);
        let sums = [
            (MEDIA_CHECKSUM, checksum(sdp, level)),
            (SESSION_CHECKSUM, session),
        ];
        if is_present(sdp, index)
            && sums
                .iter()
                .any(|&(name, sum)| stated(sdp, index, name) != Some(sum))
        {
            sdp.remove(level, is_checksum);
            for (name, sum) in sums {
                sdp.push(level, format_args!("a={name}:{sum:X}"));
            }
        }
    }
}

/// 6.1.2 and 7.2.2: strips each media line of an offer that a hop without OMR has changed.
pub fn validate(sdp: &mut Sdp, checks_session: bool) {
    let session = checks_session.then(|| checksum(sdp, Level::Session));
    for index in 0..sdp.media_count() {
        if is_present(sdp, index) && !is_valid(sdp, index, session) {
            strip(sdp, index);
        }
    }
}

fn is_valid(sdp: &Sdp, index: usize, session: Option<u32>) -> bool {
    let (level, last) = (Level::Media(index), highest(sdp, index));
    let target = sdp.media(index).target().map(|target| target.media);
    let is_current = |it: &Instance| {
        !it.is_secondary && Some(it.number) == last && Some(it.target.media) == target
    };
    sdp.lines(level).filter(|&line| is_instance(line)).count() <= MAX_INSTANCES
        && instances(sdp, index).iter().any(is_current)
        && stated(sdp, index, MEDIA_CHECKSUM) == Some(checksum(sdp, level))
        && (session.is_none() || stated(sdp, index, SESSION_CHECKSUM) == session)
        && codecs::can_be_restored(sdp, index)
}

/// TS 29.079 has `invalid.invalid` for IPv6's unspecified address.
pub(crate) fn spell_unspecified(sdp: &mut Sdp) {
    for level in sdp.levels() {
        let place = sdp.lines(level).position(|line| line.kind() == b'c');
        if let Some(place) =
            place.filter(|_| sdp.connection(level) == Some(Address::unspecified(true)))
        {
            sdp.replace(level, place, format_args!("c={}", Address::Invalid));
        }
    }
}
