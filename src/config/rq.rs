//! `[rq]`: the outside A-RACF.

use std::time::Duration;

use bgf_diameter::node::ApplicationId;
use bgf_gq::{GQ, RS, RT};
use bgf_spdf::settings::Settings;

use super::diameter::PEER_KEYS;
use crate::document::{Error, Table};

const KEYS: &[&str] = &["host", "realm", "interface", "timeout", "af_application_id"];

const INTERFACES: &[(&str, ApplicationId)] = &[("rq", GQ), ("rt", RS), ("rt-iana", RT)];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rq {
    /// The Destination-Realm; our own when absent.
    pub realm: Option<String>,
    pub application: ApplicationId,
}

pub fn keys() -> Vec<&'static str> {
    [KEYS, PEER_KEYS].concat()
}

pub fn read(root: &Table, spdf: &mut Settings) -> Result<Option<Rq>, Error> {
    let Some(section) = root.section("rq", &keys())? else {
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
    let application = section.optional("interface", |value| value.choice(INTERFACES))?;
    Ok(Some(Rq {
        realm: section.optional("realm", |value| value.name())?,
        application: application.unwrap_or(GQ),
    }))
}
