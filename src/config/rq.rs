//! `[rq]`: the outside A-RACF.

use std::time::Duration;

use bgf_spdf::settings::Settings;

use crate::document::{Error, Table};

const KEYS: &[&str] = &["host", "realm", "interface", "timeout", "af_application_id"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rq {
    /// The Destination-Host; any A-RACF of the realm when absent.
    pub host: Option<String>,
    /// The Destination-Realm; our own when absent.
    pub realm: Option<String>,
    pub interface: RqInterface,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RqInterface {
    /// ETSI's.
    Rq,
    /// The ITU-T's.
    Rt,
}

pub fn read(root: &Table, spdf: &mut Settings) -> Result<Option<Rq>, Error> {
    let Some(section) = root.section("rq", KEYS)? else {
        return Ok(None);
    };
    if root.get("diameter").is_none() {
        return Err(root.error("rq", "needs a [diameter] section"));
    }
    section.set(&mut spdf.timers.rq_timeout, "timeout", |value| {
        value.duration(Duration::from_millis(10)..=Duration::from_secs(60))
    })?;
    spdf.rq_application_id = section.optional("af_application_id", |value| {
        Ok(value.verbatim()?.trim().to_owned())
    })?;
    let interface = section.optional("interface", |value| {
        value.choice(&[("rq", RqInterface::Rq), ("rt", RqInterface::Rt)])
    })?;
    Ok(Some(Rq {
        host: section.optional("host", |value| value.name())?,
        realm: section.optional("realm", |value| value.name())?,
        interface: interface.unwrap_or(RqInterface::Rq),
    }))
}
