//! `[admission]`, `[[subscriber]]`, and the limits that AFs and realms have too.

use std::net::IpAddr;

use bgf_spdf::limits::MAX_PRIORITY;
use bgf_spdf::settings::{Admission, Limits};
use ipnet::IpNet;

use crate::document::{Error, Table, Value};

pub const LIMIT_KEYS: &[&str] = &[
    "max_calls",
    "max_streams",
    "max_bandwidth",
    "max_uplink",
    "max_downlink",
    "reserved_percent",
];

const KEYS: &[&str] = &[
    "privileged_priority",
    "preempt",
    "unknown_subscribers",
    "subscriber",
];
const SUBSCRIBER_KEYS: &[&str] = &["user_name", "address", "address_realm"];

const MAX_SUBSCRIBERS: usize = 1_000_000;
const MAX_COUNT: u64 = 1_000_000_000;
const MAX_RATE: u64 = 1_000_000_000_000_000;

pub fn read(root: &Table) -> Result<Admission, Error> {
    let mut admission = Admission::default();
    if let Some(section) = root.section("admission", KEYS)? {
        section.set(
            &mut admission.privileged_priority,
            "privileged_priority",
            |value| value.integer(1..=MAX_PRIORITY + 1),
        )?;
        section.set(&mut admission.preempt, "preempt", |value| value.boolean())?;
        let refuse = section.optional("unknown_subscribers", |value| {
            value.choice(&[("admit", false), ("refuse", true)])
        })?;
        match (
            refuse == Some(true),
            section.section("subscriber", LIMIT_KEYS)?,
        ) {
            (true, Some(_)) => {
                let cause = "limits subscribers with no profile, and those are refused";
                return Err(section.error("subscriber", cause));
            }
            (true, None) => admission.subscriber = None,
            (false, Some(each)) => admission.subscriber = Some(limits(&each)?),
            (false, None) => {}
        }
    }
    let keys = [SUBSCRIBER_KEYS, LIMIT_KEYS].concat();
    for section in root.sections("subscriber", &keys, MAX_SUBSCRIBERS)? {
        add_profile(&section, &mut admission)?;
    }
    Ok(admission)
}

fn add_profile(section: &Table, admission: &mut Admission) -> Result<(), Error> {
    let limits = limits(section)?;
    let realm = section.optional("address_realm", |value| value.text())?;
    match (section.get("user_name"), section.get("address")) {
        (Some(name), None) if realm.is_none() => {
            let user = name.verbatim()?.trim().to_lowercase();
            match admission.users.insert(user, limits) {
                Some(_) => Err(name.error("stands twice")),
                None => Ok(()),
            }
        }
        (None, Some(address)) => {
            let profiles = admission.addresses.entry(prefix(&address)?).or_default();
            if profiles.iter().any(|(other, _)| *other == realm) {
                return Err(address.error("stands twice"));
            }
            profiles.push((realm, limits));
            Ok(())
        }
        _ => Err(section.error(
            "user_name",
            "a subscriber has either a user_name, or an address and perhaps an address_realm",
        )),
    }
}

fn prefix(value: &Value) -> Result<IpNet, Error> {
    let host = value.parse_as::<IpAddr>("").map(IpNet::from);
    let prefix = host.or_else(|_| value.parse_as("an address or a prefix, such as 192.0.2.0/24"));
    Ok(prefix?.trunc())
}

pub fn limits(section: &Table) -> Result<Limits, Error> {
    let count = |key| section.optional(key, |value| value.integer(0..=MAX_COUNT));
    let rate = |key| section.optional(key, |value| value.bit_rate(0..=MAX_RATE));
    let each_way = rate("max_bandwidth")?;
    let mut limits = Limits {
        calls: count("max_calls")?,
        streams: count("max_streams")?,
        uplink: rate("max_uplink")?.or(each_way),
        downlink: rate("max_downlink")?.or(each_way),
        reserved_percent: 0,
    };
    if limits == Limits::default() && section.get("reserved_percent").is_some() {
        return Err(section.error("reserved_percent", "is a share of a limit, and none is set"));
    }
    section.set(&mut limits.reserved_percent, "reserved_percent", |v| {
        v.integer(0..=100)
    })?;
    Ok(limits)
}
