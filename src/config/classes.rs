//! `[media.TYPE]`, `[[service_class]]`, `[[transport_class]]` and `[[reservation_class]]`

use std::collections::BTreeMap;
use std::time::Duration;

use bgf_gateway::ia::Dscp;
use bgf_spdf::settings::{
    EMERGENCY, Media, ReservationClass, ServiceClass, Settings, TransportClass,
};

use super::handling;
use crate::document::{Error, Table, Value};

/// In the order of `MediaType::ALL`.
const MEDIA_TYPES: &[&str] = &[
    "audio",
    "video",
    "data",
    "application",
    "control",
    "text",
    "message",
    "other",
];
const MEDIA_KEYS: &[&str] = &["default_bandwidth", "max_bandwidth", "burst", "rtcp"];
const TRANSPORT_KEYS: &[&str] = &["dscp", "police", "sustained_percent"];
const RESERVATION_KEYS: &[&str] = &["id", "burst_bytes", "tolerance", "default_bandwidth"];

const MAX_CLASSES: usize = 4096;
const LONGEST_BURST: Duration = Duration::from_secs(60);
/// A bucket that cannot hold one small packet would pass nothing.
const LEAST_BURST_BYTES: u32 = 100;

pub fn read(root: &Table, settings: &mut Settings) -> Result<(), Error> {
    if let Some(types) = root.section("media", MEDIA_TYPES)? {
        let keys = [MEDIA_KEYS, TRANSPORT_KEYS].concat();
        for (name, policy) in MEDIA_TYPES.iter().zip(&mut settings.media) {
            if let Some(section) = types.section(name, &keys)? {
                media(&section, policy)?;
            }
        }
    }
    let keys = [&["name", "emergency"], handling::KEYS].concat();
    for section in root.sections("service_class", &keys, MAX_CLASSES)? {
        let name = section.require("name")?;
        let text = name.verbatim()?.trim().to_lowercase();
        let emergency = section.optional("emergency", |value| value.boolean())?;
        let class = ServiceClass {
            emergency: emergency.unwrap_or(text == EMERGENCY),
            handling: handling::read(&section, root)?,
        };
        define(&mut settings.service_classes, text, class, &name)?;
    }
    let keys = [&["id"], TRANSPORT_KEYS].concat();
    for section in root.sections("transport_class", &keys, MAX_CLASSES)? {
        let id = section.require("id")?;
        let class = transport(&section)?;
        define(
            &mut settings.transport_classes,
            id.integer(0..=u32::MAX)?,
            class,
            &id,
        )?;
    }
    for section in root.sections("reservation_class", RESERVATION_KEYS, MAX_CLASSES)? {
        let id = section.require("id")?;
        let class = reservation(&section)?;
        define(
            &mut settings.reservation_classes,
            id.integer(0..=u32::MAX)?,
            class,
            &id,
        )?;
    }
    Ok(())
}

fn define<K: Ord, V>(
    classes: &mut BTreeMap<K, V>,
    key: K,
    class: V,
    at: &Value,
) -> Result<(), Error> {
    match classes.insert(key, class) {
        Some(_) => Err(at.error("stands twice")),
        None => Ok(()),
    }
}

fn bandwidth(value: &Value) -> Result<u32, Error> {
    value.bit_rate(0..=u32::MAX)
}

fn media(section: &Table, media: &mut Media) -> Result<(), Error> {
    section.set(&mut media.max_bandwidth, "max_bandwidth", bandwidth)?;
    media.default_bandwidth = media.default_bandwidth.min(media.max_bandwidth);
    section.set(&mut media.default_bandwidth, "default_bandwidth", bandwidth)?;
    if media.default_bandwidth > media.max_bandwidth {
        return Err(section.error("default_bandwidth", "is above max_bandwidth"));
    }
    section.set(&mut media.burst, "burst", |v| {
        v.duration(Duration::ZERO..=LONGEST_BURST)
    })?;
    section.set(&mut media.rtcp, "rtcp", |value| value.boolean())?;
    media.transport = transport(section)?;
    Ok(())
}

fn transport(section: &Table) -> Result<TransportClass, Error> {
    let mut class = TransportClass::default();
    section.set(&mut class.dscp, "dscp", dscp)?;
    section.set(&mut class.police, "police", |value| value.boolean())?;
    section.set(&mut class.sustained_percent, "sustained_percent", |v| {
        v.integer(1..=100)
    })?;
    Ok(class)
}

fn reservation(section: &Table) -> Result<ReservationClass, Error> {
    Ok(ReservationClass {
        burst_bytes: section
            .optional("burst_bytes", |v| v.integer(LEAST_BURST_BYTES..=u32::MAX))?,
        tolerance: section.optional("tolerance", |v| v.duration(Duration::ZERO..=LONGEST_BURST))?,
        default_bandwidth: section.optional("default_bandwidth", bandwidth)?,
    })
}

/// A number, or a name from RFC 2474, 2597, 3246 or 5865. `copy` keeps each packet's own.
pub fn dscp(value: &Value) -> Result<Option<Dscp>, Error> {
    let text = value.text()?;
    let code = match text.as_bytes() {
        b"copy" => return Ok(None),
        b"ef" => Some(46),
        b"voice-admit" => Some(44),
        [b'c', b's', class @ b'0'..=b'7'] => Some((class - b'0') * 8),
        [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
            Some((class - b'0') * 8 + (drop - b'0') * 2)
        }
        _ => text.parse().ok(),
    };
    let dscp = code.and_then(Dscp::new).map(Some);
    dscp.ok_or_else(|| value.expected("0 to 63, a name such as EF, AF41 or CS3, or copy"))
}
