//! How much a stream may carry (TS 183 048 5.1.1). Rates are in bit/s.

use bgf_sdp::Media;
use bgf_spdf::MediaType;
use serde::{Deserialize, Serialize};

use super::End;

/// Senders keep to this whatever longer `a=ptime` they are asked for.
const USUAL_PTIME: u32 = 20;
const LEAST_PTIME: u32 = 2;
/// IP, UDP and RTP, over IPv4 and over IPv6.
const HEADERS: [u64; 2] = [40, 60];
/// Bytes for an SRTP tag of 16 with its key index, and for header extensions.
const TRAILERS: u64 = 32;
/// RFC 4733: an event is 4 bytes, and may be sent beside the speech every 20 ms.
const EVENT_BYTES: u64 = 4;
const EVENTS_A_SECOND: u64 = 50;

/// Each at its highest mode, with its payload header.
const FIXED: [(&str, u32); 11] = [
    ("PCMU", 64_000),
    ("PCMA", 64_000),
    ("G722", 64_000),
    ("CLEARMODE", 64_000),
    ("G726-40", 40_000),
    ("G726-32", 32_000),
    ("G726-24", 24_000),
    ("G726-16", 16_000),
    ("G728", 16_000),
    ("GSM", 13_200),
    ("G729", 8000),
];
const VARIABLE: [(&str, u32); 12] = [
    ("AMR", 13_200),
    ("AMR-WB", 24_800),
    ("EVS", 128_800),
    ("GSM-EFR", 12_400),
    ("G723", 6400),
    ("G7221", 48_000),
    ("iLBC", 15_200),
    ("speex", 44_000),
    ("opus", 510_000),
    ("L16", 1_536_000),
    ("CN", 0),
    (EVENTS, 0),
];
const EVENTS: &str = "telephone-event";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bandwidths {
    codecs: Vec<Codec>,
    /// For a codec that is not in the table, in the order of [`MediaType::ALL`].
    defaults: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codec {
    /// As in `a=rtpmap`, in any letter case.
    pub name: String,
    /// Of the payload alone.
    pub rate: u32,
    /// It cannot send less to meet a `b=AS`.
    pub is_fixed: bool,
}

/// What the codecs of a media line need.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Appetite {
    /// The payload of the most demanding codec in the table, and of the most demanding fixed one.
    payload: u32,
    fixed: u32,
    /// The media type's default, if a codec is not in the table.
    unknown: u32,
    is_audio: bool,
    has_events: bool,
    /// Where all the codecs have the same.
    pub clock_rate: Option<u32>,
}

impl Bandwidths {
    pub fn new(policy: &bgf_spdf::settings::Settings) -> Self {
        let codec = |is_fixed| {
            move |(name, rate): (&str, u32)| Codec {
                name: name.into(),
                rate,
                is_fixed,
            }
        };
        Self {
            codecs: FIXED
                .map(codec(true))
                .into_iter()
                .chain(VARIABLE.map(codec(false)))
                .collect(),
            defaults: policy
                .media
                .iter()
                .map(|media| media.default_bandwidth)
                .collect(),
        }
    }

    /// Adds a codec to the table, or changes its rate.
    pub fn set(&mut self, name: &str, rate: u32) {
        match self
            .codecs
            .iter_mut()
            .find(|codec| codec.name.eq_ignore_ascii_case(name))
        {
            Some(codec) => codec.rate = rate,
            None => self.codecs.push(Codec {
                name: name.into(),
                rate,
                is_fixed: false,
            }),
        }
    }

    pub(super) fn appetite(&self, media: &Media, media_type: MediaType) -> Appetite {
        let default = self.defaults[media_type as usize];
        let mut appetite = Appetite {
            is_audio: media_type == MediaType::Audio,
            ..Appetite::default()
        };
        let mut clock_rate = None;
        for format in media.codecs() {
            let known = self
                .codecs
                .iter()
                .find(|codec| codec.name.eq_ignore_ascii_case(format.name));
            appetite.has_events |= format.name.eq_ignore_ascii_case(EVENTS);
            match known {
                Some(codec) if codec.rate == 0 => continue,
                Some(codec) => {
                    appetite.payload = appetite.payload.max(codec.rate);
                    appetite.fixed = appetite.fixed.max(codec.rate * u32::from(codec.is_fixed));
                }
                None => appetite.unknown = default,
            }
            let shared = clock_rate.get_or_insert(format.clock_rate);
            shared.take_if(|shared| Some(*shared) != format.clock_rate);
        }
        appetite.clock_rate = clock_rate.flatten();
        // RFC 3890 counts the payload alone.
        if let Some(rate) = media
            .bandwidth("TIAS")
            .filter(|&rate| rate > 0 && !appetite.is_audio)
        {
            (appetite.payload, appetite.unknown) = (rate, 0);
        }
        if appetite.payload == 0 {
            appetite.unknown = default;
        }
        appetite
    }
}

/// From the IP header up, at the size that packets have when they arrive from `sender`.
pub(super) fn rate(appetite: Appetite, sender: &End, receiver: &End) -> u32 {
    let ptime = [sender.ptime, receiver.ptime]
        .into_iter()
        .flatten()
        .fold(USUAL_PTIME, u32::min);
    let packets = u64::from(1000_u32.div_ceil(ptime.max(LEAST_PTIME)));
    let headers = |end: &End| HEADERS[usize::from(end.target.is_ipv6())];
    let with_room = |payload: u32| {
        let (payload, each) = (u64::from(payload), headers(sender) + TRAILERS);
        match appetite.is_audio {
            true => {
                payload
                    + 8 * (packets * each
                        + u64::from(appetite.has_events) * EVENTS_A_SECOND * (each + EVENT_BYTES))
            }
            // The bucket's depth takes the key frames; a quarter more pays for them and the headers.
            false => payload + payload / 4,
        }
    };
    let rate = match receiver.rate {
        None => with_room(appetite.payload).max(appetite.unknown.into()),
        Some(asked) => {
            // The receiver has counted the headers of its own family.
            let growth = headers(sender).saturating_sub(headers(receiver)) * 8;
            let packets = if appetite.is_audio {
                packets
            } else {
                packets.max(u64::from(asked) / 8000)
            };
            let granted = u64::from(asked) + growth * packets * u64::from(asked > 0);
            // Many phones give a fixed codec's payload alone, as in b=AS:64 for G.711.
            match appetite.fixed > 0 && asked >= appetite.fixed {
                true => granted.max(with_room(appetite.fixed)),
                false => granted,
            }
        }
    };
    rate.try_into().unwrap_or(u32::MAX)
}
