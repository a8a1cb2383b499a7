//! The keys and flags of a request: those that we obey, those that we refuse, and the rest.

use std::net::IpAddr;

use bgf_gateway::ia::RealmId;

use super::bencode::Value;
use crate::Millis;
use crate::call::Signal;
use crate::error::{Error, invalid, quoted};
use crate::limits::{MAX_CALL_ID, MAX_TAG};
use crate::settings::Settings;

/// How many of the ignored keys and flags a warning names.
const MAX_NAMED: usize = 8;
const MAX_DELAY_SECONDS: i64 = 86_400;

/// The starts of the flags that cannot be ignored, and what each asks for.
const REFUSED_FLAGS: [(&str, &str); 13] = [
    ("transcode-", "transcoding"),
    ("codec-transcode-", "transcoding"),
    ("codec-mask-", "transcoding"),
    ("codec-set-", "transcoding"),
    ("codec-accept-", "transcoding"),
    ("codec-consume-", "transcoding"),
    ("always-transcode", "transcoding"),
    ("t38-", "a T.38 gateway"),
    ("t.38-", "a T.38 gateway"),
    ("osrtp-offer", "SRTP termination"),
    ("osrtp-accept", "SRTP termination"),
    ("ice-lite-", "ICE termination"),
    ("fragment", "trickle ICE"),
];

/// A key or a flag in lower case, with hyphens for its blanks and underscores.
pub struct Name {
    text: [u8; 32],
    len: usize,
}

#[derive(Default)]
pub struct Fields<'a> {
    pub call_id: Option<String>,
    pub sdp: Option<&'a [u8]>,
    pub signal: Signal,
    pub limit: Option<usize>,
    pub delay: Option<Millis>,
    pub is_fatal: bool,
    pub for_all: bool,
    pub supports_load_limit: bool,
    pub ignored: Vec<String>,
}

/// One entry of the request.
struct Entry<'a, 'v> {
    key: &'a [u8],
    value: &'v Value<'a>,
}

impl Name {
    pub fn new(given: &[u8]) -> Self {
        let mut name = Self {
            text: [0; 32],
            len: given.len().min(32),
        };
        for (folded, &byte) in name.text.iter_mut().zip(given) {
            *folded = match byte {
                b' ' | b'_' => b'-',
                0x80.. => b'?',
                _ => byte.to_ascii_lowercase(),
            };
        }
        name
    }

    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.text[..self.len]).unwrap_or_default()
    }
}

impl<'a> Fields<'a> {
    /// A script may give one set of flags to every command, so only those with SDP refuse any.
    pub fn read(
        entries: &[(&'a [u8], Value<'a>)],
        has_sdp: bool,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let mut fields = Self::default();
        for (key, value) in entries {
            let (name, entry) = (Name::new(key), Entry { key, value });
            if !fields.general(name.as_str(), &entry, has_sdp)? && has_sdp {
                fields.of_media(name.as_str(), &entry, settings)?;
            }
        }
        Ok(fields)
    }

    /// False for a key that is not one of these.
    fn general(&mut self, name: &str, entry: &Entry<'a, '_>, has_sdp: bool) -> Result<bool, Error> {
        let signal = &mut self.signal;
        match name {
            "command" | "sip-message-type" => {}
            "call-id" => self.call_id = entry.text(MAX_CALL_ID)?,
            "from-tag" => signal.from_tag = entry.text(MAX_TAG)?.unwrap_or_default(),
            "to-tag" => signal.to_tag = entry.text(MAX_TAG)?,
            "via-branch" => signal.via = entry.text(MAX_TAG)?,
            "label" | "from-label" => signal.label = entry.text(MAX_TAG)?,
            "sip-code" => {
                signal.status = Some(entry.integer(100..=699)? as u16).filter(|&code| code < 300)
            }
            "limit" => self.limit = Some(entry.integer(1..=i32::MAX.into())? as usize),
            "delete-delay" => {
                self.delay = Some(entry.integer(0..=MAX_DELAY_SECONDS)? as Millis * 1000)
            }
            "supports" => {
                self.supports_load_limit = entry
                    .words()?
                    .any(|(word, _)| word.as_str() == "load-limit")
            }
            "all" => self.for_all = entry.value.bytes() != Some(b"none"),
            // Ignoring it would block everyone in place of one.
            "address" => return Err(Error::Unsupported("picking a party by `address`".into())),
            "flags" => {
                for (flag, given) in entry.words()? {
                    match flag.as_str() {
                        "fatal" => self.is_fatal = true,
                        "all" => self.for_all = true,
                        "directional" | "to-tag" => {}
                        flag if has_sdp => self.flag(flag, given)?,
                        _ => {}
                    }
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn of_media(
        &mut self,
        name: &str,
        entry: &Entry<'a, '_>,
        settings: &Settings,
    ) -> Result<(), Error> {
        let signal = &mut self.signal;
        match name {
            "sdp" => {
                self.sdp = Some(
                    entry
                        .value
                        .bytes()
                        .ok_or_else(|| entry.expected("a string"))?,
                )
            }
            "direction" => match entry.value.items() {
                [from, to] => {
                    signal.realms = [
                        Some(entry.realm(from, settings)?),
                        Some(entry.realm(to, settings)?),
                    ]
                }
                _ => return Err(entry.expected("two realms")),
            },
            "from-interface" => signal.realms[0] = Some(entry.realm(entry.value, settings)?),
            "to-interface" => signal.realms[1] = Some(entry.realm(entry.value, settings)?),
            "received-from" => {
                signal.received_from = Some(entry.address(entry.value.items().last())?)
            }
            "media-address" => signal.advertised = Some(entry.address(Some(entry.value))?),
            "address-family" => {
                signal.is_ipv6 = Some(
                    match Name::new(entry.value.bytes().unwrap_or_default()).as_str() {
                        "ip4" | "ipv4" => false,
                        "ip6" | "ipv6" => true,
                        _ => return Err(entry.expected("IP4 or IP6")),
                    },
                );
            }
            "tos" => signal.tos = Some(entry.integer(i64::MIN..=i64::MAX)?),
            "transport-protocol" => {
                signal.protocol = entry.text(MAX_TAG)?.filter(|it| it != "accept")
            }
            "omr-codec" => signal.selected_codec = entry.text(MAX_TAG)?,
            "ptime" | "ptime-reverse" | "repacketize" => {
                return Err(refused("repacketizing", entry.key));
            }
            "media-echo" => return Err(refused("an echo", entry.key)),
            // Each of these can also be written as flags, with the key as their prefix.
            "replace" | "ice" | "ice-lite" | "rtcp-mux" | "sdes" | "dtls" | "osrtp" | "t.38" => {
                for (word, given) in entry.words()? {
                    match (name, word.as_str()) {
                        ("replace", "origin") => self.signal.replaces_origin = true,
                        ("replace", "session-connection") => self.signal.replaces_session = true,
                        (_, word) => self.flag(
                            &format!("{name}-{word}"),
                            &[entry.key, b"=", given].concat(),
                        )?,
                    }
                }
            }
            "codec" => {
                let Value::Dictionary(wishes) = entry.value else {
                    return Err(entry.expected("a dictionary"));
                };
                for (wish, _) in wishes {
                    self.flag(
                        &format!("codec-{}-", Name::new(wish).as_str()),
                        &[b"codec-", *wish].concat(),
                    )?;
                }
            }
            // A script's `codec-transcode=PCMA` may arrive as a key.
            _ => self.unknown(&format!("{name}-"), entry.key)?,
        }
        Ok(())
    }

    fn flag(&mut self, flag: &str, given: &[u8]) -> Result<(), Error> {
        let signal = &mut self.signal;
        match flag {
            "sip-source-address" => signal.distrusts_sdp = true,
            "trust-address" => signal.distrusts_sdp = false,
            "asymmetric" => signal.is_asymmetric = true,
            "symmetric" => signal.is_asymmetric = false,
            "strict-source" => signal.is_strict = true,
            "media-handover" => signal.hands_over = true,
            "replace-origin" => signal.replaces_origin = true,
            "replace-session-connection" => signal.replaces_session = true,
            "ice-remove" => signal.removes_ice = true,
            "ice-force" | "ice-force-relay" => return Err(refused("ICE termination", given)),
            "rtcp-mux-demux" | "rtcp-mux-reject" => signal.removes_mux = true,
            "rtcp-mux-require" => return Err(refused("imposing rtcp-mux", given)),
            "sdes-off" | "sdes-no" | "sdes-disable" => self.does_not_want("crypto"),
            "dtls-off" | "dtls-no" | "dtls-disable" => self.does_not_want("fingerprint"),
            // What we do in any case.
            "ice-default" | "ice-lite-off" | "loop-protect" | "port-latching" => {}
            _ => self.unknown(flag, given)?,
        }
        Ok(())
    }

    fn does_not_want(&mut self, attribute: &'static str) {
        if !self.signal.unwanted_attributes.contains(&attribute) {
            self.signal.unwanted_attributes.push(attribute);
        }
    }

    fn unknown(&mut self, flag: &str, given: &[u8]) -> Result<(), Error> {
        if let Some((_, what)) = REFUSED_FLAGS
            .iter()
            .find(|(start, _)| flag.starts_with(start))
        {
            return Err(refused(what, given));
        }
        if self.ignored.len() < MAX_NAMED {
            self.ignored.push(quoted(&given[..given.len().min(32)]));
        }
        Ok(())
    }
}

fn refused(what: &str, given: &[u8]) -> Error {
    Error::Unsupported(format!("{what}, which {} asks for,", quoted(given)))
}

impl<'a> Entry<'a, '_> {
    fn expected(&self, what: impl std::fmt::Display) -> Error {
        invalid(format_args!("{} must be {what}", quoted(self.key)))
    }

    /// An empty string is as good as none.
    fn text(&self, most: usize) -> Result<Option<String>, Error> {
        match self.value.text().filter(|text| text.len() <= most) {
            Some(text) => Ok((!text.is_empty()).then(|| text.into())),
            None => Err(self.expected(format_args!("a UTF-8 string of at most {most} bytes"))),
        }
    }

    fn integer(&self, range: std::ops::RangeInclusive<i64>) -> Result<i64, Error> {
        let number = self
            .value
            .integer()
            .ok_or_else(|| self.expected("a number"))?;
        match range.contains(&number) {
            true => Ok(number),
            false => Err(self.expected(format_args!("from {} to {}", range.start(), range.end()))),
        }
    }

    /// Each string of a list, folded and as it was given.
    fn words(&self) -> Result<impl Iterator<Item = (Name, &'a [u8])>, Error> {
        let items = self.value.items();
        match items.iter().all(|item| item.bytes().is_some()) {
            true => Ok(items
                .iter()
                .filter_map(Value::bytes)
                .map(|word| (Name::new(word), word))),
            false => Err(self.expected("a list of strings")),
        }
    }

    fn address(&self, value: Option<&Value>) -> Result<IpAddr, Error> {
        let address = value
            .and_then(Value::text)
            .and_then(|text| text.trim_matches(['[', ']']).parse().ok());
        let usable = address
            .map(|it: IpAddr| it.to_canonical())
            .filter(|it| !it.is_unspecified());
        usable.ok_or_else(|| self.expected("a host's IP address"))
    }

    fn realm(&self, value: &Value, settings: &Settings) -> Result<RealmId, Error> {
        let name = value
            .bytes()
            .ok_or_else(|| self.expected("the name of a realm"))?;
        let place = settings
            .realms
            .iter()
            .position(|realm| realm.name.as_bytes().eq_ignore_ascii_case(name));
        place
            .map(|place| RealmId(place as u16))
            .ok_or_else(|| invalid(format_args!("there is no realm {}", quoted(name))))
    }
}
