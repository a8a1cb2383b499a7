//! Service information: what an AA-Request says, on Gq' and on Rq alike (TS 183 017 7.1.1).
//!
//! Whatever is absent in a modifying request keeps its earlier value.

use std::net::IpAddr;

use bgf_gateway::ia::{Endpoint, RealmId};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::rule::Rule;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reservation {
    pub components: Vec<MediaComponent>,
    /// One for each Flow-Grouping.
    pub groups: Vec<Vec<Flows>>,
    pub charging_id: Option<Vec<u8>>,
    /// SIP-Forking-Indication is SEVERAL_DIALOGUES.
    pub forked: bool,
    pub actions: Actions,
    pub user_name: Option<String>,
    /// The Binding-Input-List, in the order of the wire.
    pub bindings: Option<Vec<Endpoint>>,
    pub latching: Option<Latching>,
    pub priority: Option<u8>,
    pub address: Option<UniqueAddress>,
    pub service_class: Option<String>,
    /// Authorization-Lifetime, in seconds.
    pub lifetime: Option<u32>,
    /// The access and core realms of a new session, from an AF inside the process.
    pub realms: Option<[RealmId; 2]>,
    pub steering: Vec<Steering>,
}

/// What an AF inside the process, which has read the SDP, can say of a component beyond Gq'. It
/// holds until it is replaced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Steering {
    pub component: u32,
    /// Access and core.
    pub legs: [Leg; 2],
    /// Comes before the class's.
    pub dscp: Option<u8>,
    pub is_rtp: bool,
    pub clock_rate: Option<u32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Leg {
    /// The family of the gateway's address. A change takes new ports.
    pub is_ipv6: bool,
    /// The only source of media, and of RTCP, whatever the rules and earlier dialogues say.
    pub sources: [Option<IpAddr>; 2],
    pub only_signalled_port: bool,
    pub latching: Option<Latching>,
    pub follow_port: bool,
}

/// Media-Component-Description. Rates are in bit/s.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MediaComponent {
    pub number: u32,
    pub flows: Vec<SubComponent>,
    pub application_id: Option<Vec<u8>>,
    pub media_type: Option<MediaType>,
    pub uplink: Option<u32>,
    pub downlink: Option<u32>,
    pub status: Option<FlowStatus>,
    pub rs: Option<u32>,
    pub rr: Option<u32>,
    pub reservation_class: Option<u32>,
    pub priority: Option<u8>,
    pub transport_class: Option<u32>,
}

/// Media-Sub-Component. Rates are in bit/s.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SubComponent {
    pub number: u32,
    /// At most one for each direction. Any replace all earlier ones.
    pub rules: Vec<Rule>,
    pub status: Option<FlowStatus>,
    pub usage: Option<FlowUsage>,
    pub uplink: Option<u32>,
    pub downlink: Option<u32>,
}

/// The Flows AVP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flows {
    pub component: u32,
    /// Every flow of the component when empty.
    pub numbers: Vec<u32>,
}

impl Flows {
    pub fn names(&self, component: u32, flow: u32) -> bool {
        self.component == component && (self.numbers.is_empty() || self.numbers.contains(&flow))
    }
}

/// Globally-Unique-Address.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct UniqueAddress {
    /// Framed-IP-Address as a /32, or Framed-IPv6-Prefix.
    #[serde(with = "crate::packed::prefix")]
    pub prefix: Option<IpNet>,
    /// Address-Realm.
    #[serde(with = "serde_bytes")]
    pub realm: Option<Vec<u8>>,
}

/// Defines an Enumerated AVP's values, with their codes.
macro_rules! enumerated {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $code:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $name { $($variant),+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn from_code(code: u32) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)+
                    _ => None,
                }
            }

            pub fn code(self) -> u32 {
                match self { $(Self::$variant => $code),+ }
            }
        }
    };
}

enumerated! {
    /// TS 183 017 7.3.21.
    FlowStatus { EnabledUplink = 0, EnabledDownlink = 1, Enabled = 2, Disabled = 3, Removed = 4 }
}

enumerated! {
    /// TS 183 017 7.3.22.
    FlowUsage { NoInformation = 0, Rtcp = 1 }
}

enumerated! {
    /// TS 183 017 7.3.29.
    MediaType {
        Audio = 0,
        Video = 1,
        Data = 2,
        Application = 3,
        Control = 4,
        Text = 5,
        Message = 6,
        Other = 0xffff_ffff,
    }
}

enumerated! {
    /// TS 183 017 7.3.8.
    Latching { Latch = 0, Relatch = 1 }
}

enumerated! {
    /// Specific-Action. Other values are to be ignored (TS 183 017 7.3.23).
    Action {
        LossOfBearer = 2,
        RecoveryOfBearer = 3,
        ReleaseOfBearer = 4,
        SubscriberDetachment = 6,
        ReservationExpiration = 7,
    }
}

enumerated! {
    /// TS 183 017 7.3.14.
    AbortCause {
        BearerReleased = 0,
        InsufficientServerResources = 1,
        InsufficientBearerResources = 2,
    }
}

/// The events that an AF wants to hear of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Actions(u8);

impl Actions {
    pub fn insert(&mut self, action: Action) {
        self.0 |= 1 << action.code();
    }

    pub fn contains(self, action: Action) -> bool {
        self.0 & 1 << action.code() != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Action> {
        let all = Action::ALL.iter().copied();
        all.filter(move |&action| self.contains(action))
    }
}

impl FromIterator<Action> for Actions {
    fn from_iter<I: IntoIterator<Item = Action>>(actions: I) -> Self {
        let mut set = Self::default();
        actions.into_iter().for_each(|action| set.insert(action));
        set
    }
}
