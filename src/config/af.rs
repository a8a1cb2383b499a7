//! `[[af]]`

use bgf_gateway::ia::{Family, RealmId};
use bgf_gateway::settings::Realm;
use bgf_spdf::limits::{MAX_AFS, MAX_PRIORITY};
use bgf_spdf::settings::{Af, BindingForm, Handling};

use super::diameter::PEER_KEYS;
use super::{admission, handling, realm, unique_name};
use crate::document::{Error, Table};

const KEYS: &[&str] = &[
    "host",
    "access_realm",
    "core_realm",
    "address_realms",
    "access_family",
    "core_family",
    "binding_form",
    "max_priority",
    "subscribers",
];

const FORMS: &[(&str, Option<BindingForm>)] = &[
    ("auto", None),
    ("pair-per-flow", Some(BindingForm::PairPerFlow)),
    ("pair-per-component", Some(BindingForm::PairPerComponent)),
    ("one-per-flow", Some(BindingForm::OnePerFlow)),
];

pub fn keys() -> Vec<&'static str> {
    [KEYS, PEER_KEYS, handling::KEYS, admission::LIMIT_KEYS].concat()
}

pub fn read(root: &Table, realms: &[Realm], defaults: Handling) -> Result<Vec<Af>, Error> {
    let mut afs: Vec<Af> = Vec::new();
    for section in root.sections("af", &keys(), MAX_AFS)? {
        let host = unique_name(&section, "host", afs.iter().map(|af| &*af.host))?;
        let handling = defaults.with(&handling::read(&section, root)?);
        let mut af = Af {
            handling,
            limits: admission::limits(&section)?,
            ..Af::new(&host, sides(&section, realms, handling.bgf)?)
        };
        if let Some(value) = section.get("address_realms") {
            if af.realms.is_none() {
                return Err(value.error("needs access_realm and core_realm beside it"));
            }
            for (name, target) in value.entries()? {
                let target = realm::reference(&target, realms)?;
                if af.address_realms.insert(name.clone(), target).is_some() {
                    return Err(value.error(format!("{name:?} stands twice")));
                }
            }
        }
        for (side, key) in ["access_family", "core_family"].into_iter().enumerate() {
            let realm = af.realms.map(|sides| &realms[sides[side].index()]);
            af.families[side] = family(&section, key, realm)?;
        }
        section.set(&mut af.binding_form, "binding_form", |v| v.choice(FORMS))?;
        section.set(&mut af.max_priority, "max_priority", |v| {
            v.integer(0..=MAX_PRIORITY)
        })?;
        section.set(&mut af.has_subscribers, "subscribers", |v| v.boolean())?;
        afs.push(af);
    }
    Ok(afs)
}

fn sides(section: &Table, realms: &[Realm], needed: bool) -> Result<Option<[RealmId; 2]>, Error> {
    let keys = ["access_realm", "core_realm"];
    if !needed && keys.iter().all(|key| section.get(key).is_none()) {
        return Ok(None);
    }
    let [access, core] = keys.map(|key| realm::reference(&section.require(key)?, realms));
    Ok(Some([access?, core?]))
}

fn family(section: &Table, key: &str, realm: Option<&Realm>) -> Result<Option<Family>, Error> {
    section.optional(key, |value| {
        let family = value.choice(&[("ipv4", Family::V4), ("ipv6", Family::V6)])?;
        let lacks_it = |realm: &&Realm| {
            let mut addresses = realm.addresses.iter();
            addresses.all(|own| Family::of(own.addr()) != family)
        };
        match realm.filter(lacks_it) {
            Some(realm) => {
                Err(value.error(format!("realm {:?} has no {family} address", realm.name)))
            }
            None => Ok(family),
        }
    })
}
