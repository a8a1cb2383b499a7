//! `[policy]`, and the SPDF's settings as a whole.

use std::time::Duration;

use bgf_gateway::settings::Realm;
use bgf_spdf::limits::MAX_SESSIONS;
use bgf_spdf::settings::{Handling, Settings, Timers};

use super::{admission, af, classes, handling, realm};
use crate::document::{Error, Table, Value};

const KEYS: &[&str] = &[
    "max_sessions",
    "max_lifetime",
    "hard_state",
    "grace_period",
    "expiry_warning",
    "media_timeout",
    "link_timeout",
    "abort_timeout",
];

const LONGEST: Duration = Duration::from_secs(30 * 86_400);

pub fn read(root: &Table, realms: &[Realm]) -> Result<Settings, Error> {
    let mut settings = Settings::new(realms);
    let mut defaults = Handling::default();
    if let Some(section) = root.section("policy", &[KEYS, handling::KEYS].concat())? {
        defaults = defaults.with(&handling::read(&section, root)?);
        section.set(&mut settings.max_sessions, "max_sessions", |v| {
            v.integer(1..=MAX_SESSIONS)
        })?;
        timers(&section, &mut settings.timers)?;
    }
    for (section, realm) in realm::sections(root)?.iter().zip(&mut settings.realms) {
        realm.limits = admission::limits(section)?;
    }
    settings.afs = af::read(root, realms, defaults)?;
    settings.admission = admission::read(root)?;
    classes::read(root, &mut settings)?;
    Ok(settings)
}

fn timers(section: &Table, timers: &mut Timers) -> Result<(), Error> {
    let time = |value: &Value| value.duration(Duration::ZERO..=LONGEST);
    section.set(&mut timers.max_lifetime, "max_lifetime", |value| {
        seconds(value, 1)
    })?;
    section.set(&mut timers.hard_state, "hard_state", |value| {
        value.boolean()
    })?;
    section.set(&mut timers.grace_period, "grace_period", |value| {
        seconds(value, 0)
    })?;
    section.set(&mut timers.expiry_warning, "expiry_warning", time)?;
    section.set(&mut timers.media_timeout, "media_timeout", |value| {
        value.duration(Duration::from_millis(100)..=LONGEST)
    })?;
    section.set(&mut timers.link_timeout, "link_timeout", time)?;
    section.set(&mut timers.abort_timeout, "abort_timeout", time)
}

/// A time that Diameter carries in whole seconds.
fn seconds(value: &Value, least: u64) -> Result<u32, Error> {
    let time = value.duration(Duration::from_secs(least)..=LONGEST)?;
    if time.subsec_nanos() != 0 {
        return Err(value.expected("whole seconds"));
    }
    Ok(time.as_secs() as u32)
}
