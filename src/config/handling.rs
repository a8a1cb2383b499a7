//! The keys that `[policy]`, `[[af]]` and `[[service_class]]` share: how a session is carried.

use bgf_spdf::settings::{Aracf, Filtering, Overrides, When};

use crate::document::{Error, Table};

pub const KEYS: &[&str] = &[
    "bgf",
    "aracf",
    "napt",
    "latch",
    "latch_core",
    "follow_port",
    "filter_address",
    "filter_port",
    "keep_source_address",
    "keep_source_port",
];

const ARACFS: &[(&str, Aracf)] = &[
    ("built-in", Aracf::BuiltIn),
    ("remote", Aracf::Remote),
    ("both", Aracf::Both),
    ("none", Aracf::None),
];
const WHEN: &[(&str, When)] = &[
    ("on-request", When::OnRequest),
    ("always", When::Always),
    ("never", When::Never),
];
const FILTERING: &[(&str, Filtering)] = &[
    ("rule", Filtering::Rule),
    ("remote", Filtering::Remote),
    ("off", Filtering::Off),
];

pub fn read(section: &Table, root: &Table) -> Result<Overrides, Error> {
    let switch = |key| section.optional(key, |value| value.boolean());
    let when = |key| section.optional(key, |value| value.choice(WHEN));
    let filtering = |key| section.optional(key, |value| value.choice(FILTERING));
    let aracf = section.optional("aracf", |value| value.choice(ARACFS))?;
    if aracf.is_some_and(Aracf::is_remote) && root.get("rq").is_none() {
        return Err(section.error("aracf", "a remote A-RACF needs an [rq] section"));
    }
    Ok(Overrides {
        bgf: switch("bgf")?,
        aracf,
        napt: when("napt")?,
        latch: when("latch")?,
        latch_core: switch("latch_core")?,
        follow_port: switch("follow_port")?,
        filter_address: filtering("filter_address")?,
        filter_port: filtering("filter_port")?,
        keep_source_address: switch("keep_source_address")?,
        keep_source_port: switch("keep_source_port")?,
    })
}
