//! Optimal media routeing (TS 29.079), for an IMS-ALG that adds no codecs, and for a UA.

mod attribute;
mod codecs;
mod hop;
pub mod ua;

pub use attribute::{Instance, checksum, instances, seal, strip, validate};
pub(crate) use attribute::{is_present, spell_unspecified};
pub(crate) use hop::{Hop, Numbers, Route, Verdict, restore_session};

use bgf_gateway::ia::RealmId;

use crate::settings::Realm;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// The media of a call to or from these realms always passes this gateway (6.1.6 step 5).
    pub anchor: Vec<RealmId>,
    /// No OMR attribute is sent to these realms or taken from them (6.1.9 step 1).
    pub strip: Vec<RealmId>,
    /// An offer also gets a resource in each of these, unless it has one there (6.1.8).
    pub secondary: Vec<RealmId>,
    /// No hop is bypassed if the offer would lose one of these codecs (6.1.3).
    pub required_codecs: Vec<String>,
    /// Whether a wrong session checksum makes the attributes invalid (6.1.2 step 3).
    pub checks_session: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            anchor: Vec::new(),
            strip: Vec::new(),
            secondary: Vec::new(),
            required_codecs: Vec::new(),
            checks_session: true,
        }
    }
}

impl Realm {
    /// Whether we can exchange media with the instance from this realm (6.4).
    pub fn reaches(&self, instance: &Instance) -> bool {
        let mut names = std::iter::once(&self.name).chain(&self.connected);
        self.has(instance.target.is_ipv6())
            && names.any(|name| name.eq_ignore_ascii_case(&instance.realm))
    }
}
