//! `[ng]`, and a realm's `connected`

use std::net::IpAddr;
use std::time::Duration;

use bgf_alg::limits::MAX_SECONDARY_REALMS;
use bgf_alg::omr::Policy;
use bgf_alg::settings::{Settings, Timers};
use bgf_gateway::settings::Realm;
use ipnet::IpNet;

use super::{admission, handling, realm};
use crate::document::{Error, Table, Value};

const KEYS: &[&str] = &[
    "listen",
    "allow",
    "access_realm",
    "core_realm",
    "early_media",
    "sources",
    "follow_port",
    "aracf",
    "codecs",
    "offer_timeout",
    "silence_timeout",
    "hold_timeout",
    "delete_delay",
    "omr",
];
const OMR_KEYS: &[&str] = &[
    "omr_anchor",
    "omr_strip",
    "omr_secondary",
    "omr_required_codecs",
    "omr_session_checksum",
];

const EARLY_MEDIA: &[(&str, [bool; 2])] = &[
    ("both", [true, true]),
    ("forward", [true, false]),
    ("backward", [false, true]),
    ("none", [false, false]),
];
const LONGEST: Duration = Duration::from_secs(7 * 86_400);
const MAX_CODEC_RATE: u32 = 1_000_000_000;

/// Adds the ALG to the AFs of `spdf`.
pub fn read(
    root: &Table,
    realms: &[Realm],
    spdf: &mut bgf_spdf::settings::Settings,
) -> Result<Option<Settings>, Error> {
    let names = |section: &Table| section.list("connected").iter().map(Value::name).collect();
    let sections = realm::sections(root)?;
    let connected: Vec<Vec<String>> = sections.iter().map(names).collect::<Result<_, _>>()?;
    let Some(section) = root.section("ng", &[KEYS, OMR_KEYS, admission::LIMIT_KEYS].concat())?
    else {
        return Ok(None);
    };
    let listen = section
        .require("listen")?
        .parse_as("an address and a port, such as 127.0.0.1:2223")?;
    let [access, core] =
        ["access_realm", "core_realm"].map(|key| realm::reference(&section.require(key)?, realms));
    let mut settings = Settings::new(listen, realms, [access?, core?], spdf);
    for ((realm, connected), section) in settings.realms.iter_mut().zip(connected).zip(&sections) {
        realm.connected = connected;
        if root.get("pool").is_some() {
            // What a remote BGF reaches is not known here.
            realm.routes.clear();
        }
        // Another operator's hop may hold the name against its own letter for letter.
        let written = section
            .require("name")?
            .verbatim()
            .unwrap_or_default()
            .trim();
        if written.eq_ignore_ascii_case(&realm.name) {
            realm.name = written.into();
        }
    }
    let (af, handling) = (
        &mut spdf.afs[settings.af.index()],
        handling::read(&section, root)?,
    );
    af.handling.aracf = handling.aracf.unwrap_or(af.handling.aracf);
    af.limits = admission::limits(&section)?;
    settings.follow_port = handling.follow_port.unwrap_or(settings.follow_port);
    section.set(&mut settings.allow, "allow", sources)?;
    section.set(&mut settings.early_media, "early_media", |value| {
        value.choice(EARLY_MEDIA)
    })?;
    section.set(&mut settings.any_source, "sources", |value| {
        value.choice(&[("signalled", false), ("any", true)])
    })?;
    let codecs = section.get("codecs").map(|value| value.entries());
    for (name, rate) in codecs.transpose()?.unwrap_or_default() {
        settings
            .bandwidths
            .set(&name, rate.bit_rate(0..=MAX_CODEC_RATE)?);
    }
    timers(&section, &mut settings.timers)?;
    settings.omr = omr(&section, realms)?;
    Ok(Some(settings))
}

fn sources(value: &Value) -> Result<Vec<IpNet>, Error> {
    let source = |item: &Value| {
        let host = item.parse_as::<IpAddr>("").map(IpNet::from);
        host.or_else(|_| item.parse_as("an address or a prefix, such as 192.0.2.0/24"))
    };
    match value
        .list()
        .iter()
        .map(source)
        .collect::<Result<Vec<_>, _>>()?
    {
        sources if sources.is_empty() => Err(value.error("an empty list would admit no proxy")),
        sources => Ok(sources),
    }
}

fn timers(section: &Table, timers: &mut Timers) -> Result<(), Error> {
    let timeout = |value: &Value| value.duration(Duration::from_millis(100)..=LONGEST);
    section.set(&mut timers.offer, "offer_timeout", timeout)?;
    section.set(&mut timers.silence, "silence_timeout", timeout)?;
    section.set(&mut timers.hold, "hold_timeout", timeout)?;
    section.set(&mut timers.delete_delay, "delete_delay", |value| {
        value.duration(Duration::ZERO..=LONGEST)
    })
}

fn omr(section: &Table, realms: &[Realm]) -> Result<Option<Policy>, Error> {
    if section.optional("omr", |value| value.boolean())? != Some(true) {
        return match OMR_KEYS.iter().find(|key| section.get(key).is_some()) {
            Some(key) => Err(section.error(key, "needs omr = true")),
            None => Ok(None),
        };
    }
    let named = |key| {
        let items = section.list(key);
        let mut named = items
            .iter()
            .map(|item| realm::reference(item, realms))
            .collect::<Result<Vec<_>, _>>()?;
        named.sort_unstable();
        named.dedup();
        Ok::<_, Error>(named)
    };
    let mut policy = Policy {
        anchor: named("omr_anchor")?,
        strip: named("omr_strip")?,
        secondary: named("omr_secondary")?,
        required_codecs: section
            .list("omr_required_codecs")
            .iter()
            .map(Value::name)
            .collect::<Result<_, _>>()?,
        ..Policy::default()
    };
    if policy.secondary.len() > MAX_SECONDARY_REALMS {
        return Err(section.error(
            "omr_secondary",
            format!("at most {MAX_SECONDARY_REALMS} realms"),
        ));
    }
    section.set(
        &mut policy.checks_session,
        "omr_session_checksum",
        |value| value.boolean(),
    )?;
    Ok(Some(policy))
}
