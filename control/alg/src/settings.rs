//! What the ALG needs to know before it starts.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bgf_gateway::ia::RealmId;
use bgf_spdf::AfId;
use bgf_spdf::settings::{Af, BindingForm, When};
use ipnet::IpNet;

use crate::omr;
use crate::service::Bandwidths;

/// The ALG's name among the SPDF's AFs. No Diameter identity has a bracket.
pub const AF_NAME: &str = "[ng]";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// UDP and TCP.
    pub listen: SocketAddr,
    /// The sources that are obeyed.
    pub allow: Vec<IpNet>,
    pub af: AfId,
    /// [`RealmId`] is the place in this list.
    pub realms: Vec<Realm>,
    /// Access and core: the offerer's and the answerer's realm unless the offer names others.
    pub sides: [RealmId; 2],
    /// Whether media passes from the caller and from the callee before the call is answered.
    pub early_media: [bool; 2],
    /// Whether media may come from any address, and not just one that the signalling named.
    pub any_source: bool,
    /// After a latch, follow a NAT that changes the port.
    pub follow_port: bool,
    pub bandwidths: Bandwidths,
    pub timers: Timers,
    pub max_calls: u32,
    pub omr: Option<omr::Policy>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Realm {
    pub name: String,
    /// The gateway's own, each with the length of its subnet.
    pub addresses: Vec<IpNet>,
    /// What it has a way to: its subnets, its fixed neighbours, and all that a router leads to.
    pub routes: Vec<IpNet>,
    /// The names of the realms that it reaches without translation (TS 29.079 6.4).
    pub connected: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// How long an offer waits for its answer, and a call for its first packet.
    pub offer: Duration,
    /// How long a call may carry nothing.
    pub silence: Duration,
    /// The same, while no stream is open both ways.
    pub hold: Duration,
    /// How long a call lives on after a `delete` that names no delay.
    pub delete_delay: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            // Just beyond a proxy's timer C (RFC 3261 16.6).
            offer: Duration::from_secs(190),
            silence: Duration::from_secs(60),
            hold: Duration::from_secs(3600),
            delete_delay: Duration::ZERO,
        }
    }
}

impl Settings {
    /// The defaults. It adds the ALG to the AFs of `spdf`, as the last.
    pub fn new(
        listen: SocketAddr,
        realms: &[bgf_gateway::settings::Realm],
        sides: [RealmId; 2],
        spdf: &mut bgf_spdf::settings::Settings,
    ) -> Self {
        let mut af = Af::new(AF_NAME, Some(sides));
        af.binding_form = Some(BindingForm::PairPerFlow);
        af.handling.napt = When::Always;
        // An ng request names no subscriber.
        af.has_subscribers = false;
        spdf.afs.push(af);
        let realm = |realm: &bgf_gateway::settings::Realm| Realm {
            name: realm.name.clone(),
            addresses: realm.addresses.clone(),
            routes: routes(realm),
            connected: Vec::new(),
        };
        let loopback = IpNet::new_assert(Ipv4Addr::new(127, 0, 0, 0).into(), 8);
        Self {
            listen,
            allow: vec![loopback, IpAddr::from(Ipv6Addr::LOCALHOST).into()],
            af: AfId(spdf.afs.len() as u16 - 1),
            realms: realms.iter().map(realm).collect(),
            sides,
            early_media: [true; 2],
            any_source: false,
            follow_port: true,
            bandwidths: Bandwidths::new(spdf),
            timers: Timers::default(),
            max_calls: spdf.max_sessions,
            omr: None,
        }
    }

    pub fn allows(&self, source: SocketAddr) -> bool {
        let address = source.ip().to_canonical();
        self.allow.iter().any(|allowed| allowed.contains(&address))
    }

    pub fn realm(&self, id: RealmId) -> &Realm {
        &self.realms[id.index()]
    }
}

impl Realm {
    pub fn has(&self, is_ipv6: bool) -> bool {
        self.addresses
            .iter()
            .any(|own| own.addr().is_ipv6() == is_ipv6)
    }
}

fn routes(realm: &bgf_gateway::settings::Realm) -> Vec<IpNet> {
    let beyond = realm.gateways.iter().map(|&it| IpNet::new_assert(it, 0));
    let fixed = realm.neighbours.iter().map(|&(it, _)| it.into());
    let subnets = realm.addresses.iter().copied();
    beyond.chain(subnets).chain(fixed).collect()
}
