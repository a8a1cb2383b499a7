//! What an offer said before a hop changed its codecs (TS 29.079 5.2 and 5.3).

use bgf_sdp::{Format, Level, Line, MAX_FORMATS, Sdp};
use serde::{Deserialize, Serialize};

use super::attribute::{is_omr, numbered};

const FORMATS: &str = "omr-codecs";
const MEDIA_ATTRIBUTE: &str = "omr-m-att";
const MEDIA_BANDWIDTH: &str = "omr-m-bw";
const SESSION_ATTRIBUTE: &str = "omr-s-att";
const SESSION_BANDWIDTH: &str = "omr-s-bw";
const OF_MEDIA: [&str; 3] = [FORMATS, MEDIA_ATTRIBUTE, MEDIA_BANDWIDTH];
const OF_SESSION: [&str; 2] = [SESSION_ATTRIBUTE, SESSION_BANDWIDTH];
/// Of a codec's or a protocol's name; what is longer is compared by its start.
const MAX_NAME: usize = 32;

/// A media line's protocol and the names of its codecs, in lower case.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Codecs {
    protocol: String,
    names: Vec<String>,
}

impl Codecs {
    fn new<'a>(protocol: &str, formats: impl Iterator<Item = Format<'a>>) -> Self {
        Self {
            protocol: folded(protocol),
            names: formats.map(|format| folded(format.name)).collect(),
        }
    }

    /// As the line stands.
    pub fn of(sdp: &Sdp, index: usize) -> Self {
        let media = sdp.media(index);
        Self::new(media.protocol, media.codecs())
    }

    /// As it stood at the instance `number`.
    pub fn at(sdp: &Sdp, index: usize, number: u16) -> Self {
        let Some(set) = Set::after(sdp, index, number, &OF_MEDIA) else {
            return Self::of(sdp, index);
        };
        let (protocol, formats) = set.formats();
        let maps = set
            .values(MEDIA_ATTRIBUTE)
            .filter_map(|value| value.strip_prefix("rtpmap:"));
        let maps: Vec<_> = maps.map(str::trim_ascii).take(2 * MAX_FORMATS).collect();
        let formats = formats.split_ascii_whitespace();
        Self::new(
            protocol,
            formats.map(|format| Format::find(format, maps.iter().copied())),
        )
    }

    /// The same protocol with one codec.
    pub fn only(self, name: &str) -> Self {
        Self {
            names: vec![folded(name)],
            ..self
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.names.contains(&folded(name))
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.protocol == other.protocol && other.names.iter().all(|name| self.names.contains(name))
    }
}

fn folded(name: &str) -> String {
    name.chars()
        .take(MAX_NAME)
        .map(|c| c.to_ascii_lowercase())
        .collect()
}

/// The attributes that one hop encapsulated.
struct Set<'a> {
    sdp: &'a Sdp,
    index: usize,
    number: u16,
}

impl<'a> Set<'a> {
    /// Of the first hop after the instance `number` that wrote one of `names`.
    fn after(sdp: &'a Sdp, index: usize, number: u16, names: &[&str]) -> Option<Self> {
        let lines = sdp
            .lines(Level::Media(index))
            .filter(|&line| is_among(line, names));
        let number = lines
            .filter_map(|line| Some(numbered(line)?.0))
            .filter(|&own| own > number)
            .min()?;
        Some(Self { sdp, index, number })
    }

    fn values(&self, name: &'static str) -> impl Iterator<Item = &'a str> {
        let lines = self
            .sdp
            .lines(Level::Media(self.index))
            .filter(move |line| line.named(name).is_some());
        lines
            .filter_map(numbered)
            .filter(|&(own, _)| own == self.number)
            .map(|(_, value)| value)
    }

    /// The protocol and the formats.
    fn formats(&self) -> (&'a str, &'a str) {
        let media = self.sdp.media(self.index);
        let value = self.values(FORMATS).next();
        value
            .and_then(|value| split_formats(value, media.kind))
            .unwrap_or((media.protocol, media.formats))
    }

    /// Whole lines, the `b=` lines first.
    fn lines(&self, bandwidth: &'static str, attribute: &'static str) -> Vec<String> {
        let bandwidths = self.values(bandwidth).map(|value| format!("b={value}"));
        let attributes = self.values(attribute).map(|value| format!("a={value}"));
        bandwidths
            .chain(attributes)
            .filter(|line| !is_omr(Line(line)))
            .collect()
    }
}

/// The examples of annex A put the media type first, which 5.2.1 does not ask for.
fn split_formats<'a>(value: &'a str, kind: &str) -> Option<(&'a str, &'a str)> {
    let (first, rest) = value.split_once(' ')?;
    if first == kind {
        rest.trim_ascii().split_once(' ')
    } else {
        Some((first, rest))
    }
}

fn is_among(line: Line, names: &[&str]) -> bool {
    names.iter().any(|name| line.named(name).is_some())
}

pub(super) fn is_encapsulation(line: Line) -> bool {
    line.0.starts_with("a=omr-") && (is_among(line, &OF_MEDIA) || is_among(line, &OF_SESSION))
}

/// Whether each encapsulated line would be a well-formed one.
pub(super) fn can_be_restored(sdp: &Sdp, index: usize) -> bool {
    let kind = sdp.media(index).kind;
    sdp.lines(Level::Media(index))
        .filter(|&line| is_encapsulation(line))
        .all(|line| {
            let restored = line.attribute().zip(numbered(line)).and_then(
                |((name, _), (_, value))| match name {
                    FORMATS => split_formats(value, kind)
                        .map(|(protocol, formats)| format!("m={kind} 0 {protocol} {formats}")),
                    MEDIA_BANDWIDTH | SESSION_BANDWIDTH => Some(format!("b={value}")),
                    _ => Some(format!("a={value}")),
                },
            );
            restored.is_some_and(|text| Line(&text).check().is_ok())
        })
}

/// Takes a media line back to the instance `number`, but for its address. Gives the session's
/// lines of that time, if they have changed since.
pub(super) fn restore(sdp: &mut Sdp, index: usize, number: u16) -> Option<Vec<String>> {
    let (level, media) = (Level::Media(index), sdp.media(index));
    let session = Set::after(sdp, index, number, &OF_SESSION)
        .map(|set| set.lines(SESSION_BANDWIDTH, SESSION_ATTRIBUTE));
    if let Some(set) = Set::after(sdp, index, number, &OF_MEDIA) {
        let (protocol, formats) = set.formats();
        let first = format!("m={} {} {protocol} {formats}", media.kind, media.port);
        let lines = set.lines(MEDIA_BANDWIDTH, MEDIA_ATTRIBUTE);
        sdp.replace(level, 0, first);
        exchange(sdp, level, &lines);
    }
    sdp.remove(level, |line| {
        numbered(line).is_some_and(|(own, _)| own > number)
    });
    session
}

/// Puts `lines` in place of the `b=` and `a=` lines that are not OMR's, in the order of RFC 8866.
pub(super) fn exchange(sdp: &mut Sdp, level: Level, lines: &[String]) {
    sdp.remove(level, |line| b"ab".contains(&line.kind()) && !is_omr(line));
    let (bandwidths, attributes) =
        lines.split_at(lines.partition_point(|line| line.starts_with('b')));
    for (lines, earlier) in [
        (attributes, &b"vosiuepctrzkm"[..]),
        (bandwidths, b"vosiuepm"),
    ] {
        let kinds = sdp.lines(level).map(Line::kind).enumerate();
        let last = kinds
            .filter(|(_, kind)| earlier.contains(kind) || *kind == b'c')
            .last();
        for (line, place) in lines.iter().zip(last.map_or(0, |(place, _)| place + 1)..) {
            sdp.insert(level, place, line);
        }
    }
}
