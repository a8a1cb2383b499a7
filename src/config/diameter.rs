//! `[diameter]`, and the keys of `[[af]]` and `[rq]` that say how their hosts are reached.

use std::net::IpAddr;
use std::time::Duration;

use bgf_diameter::settings::{
    Endpoint, MAX_PEERS, Peer, PeerId, Settings, Tls, Transport, WATCHDOG_SECONDS,
};
use bgf_gq::Aracf;
use ipnet::IpNet;

use super::rq::Rq;
use crate::document::{Error, Table, Value};

const KEYS: &[&str] = &[
    "origin_host",
    "origin_realm",
    "listen",
    "watchdog",
    "reconnect",
    "request_timeout",
    "max_unanswered",
    "tls",
    "relay",
];
const RELAY_KEYS: &[&str] = &["host", "addresses", "connect", "require_tls"];
/// Of `[[af]]` and `[rq]`.
pub const PEER_KEYS: &[&str] = &["addresses", "connect", "require_tls", "via"];

const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diameter {
    pub node: Settings,
    pub aracf: Option<Aracf>,
}

pub fn read(root: &Table, rq: Option<&Rq>) -> Result<Option<Diameter>, Error> {
    let Some(section) = root.section("diameter", KEYS)? else {
        return Ok(None);
    };
    let mut node = Settings::new(
        section.require("origin_host")?.name()?,
        section.require("origin_realm")?.name()?,
    );
    node.tls = tls(&section)?;
    for value in section.list("listen") {
        let endpoint = endpoint(&value, &node)?;
        if endpoint.addresses[0].port() != 0 && node.listen.contains(&endpoint) {
            return Err(value.error(format!("{endpoint} stands twice")));
        }
        node.listen.push(endpoint);
    }
    timers(&section, &mut node)?;
    for relay in section.sections("relay", RELAY_KEYS, MAX_PEERS)? {
        add_peer(&relay, 0, &mut node)?;
    }
    let relays = node.peers.len();
    for af in root.sections("af", &super::af::keys(), MAX_PEERS)? {
        add_peer(&af, relays, &mut node)?;
    }
    let mut aracf = None;
    if let (Some(section), Some(rq)) = (root.section("rq", &super::rq::keys())?, rq) {
        let peer = add_peer(&section, relays, &mut node)?;
        node.peers[peer.0].realm = rq.realm.clone();
        let application = rq.application;
        aracf = Some(Aracf { peer, application });
    }
    if node.listen.is_empty() && node.peers.iter().all(|peer| peer.connect.is_empty()) {
        return Err(section.error("listen", "is needed unless a peer has `connect`"));
    }
    Ok(Some(Diameter { node, aracf }))
}

fn timers(section: &Table, node: &mut Settings) -> Result<(), Error> {
    let [least, most] = [WATCHDOG_SECONDS.start(), WATCHDOG_SECONDS.end()];
    section.set(&mut node.watchdog, "watchdog", |value| {
        value.duration(Duration::from_secs(*least)..=Duration::from_secs(*most))
    })?;
    let timer = |value: &Value| value.duration(Duration::from_millis(100)..=HOUR);
    section.set(&mut node.reconnect, "reconnect", |value| timer(value))?;
    section.set(&mut node.request_timeout, "request_timeout", |value| {
        timer(value)
    })?;
    section.set(&mut node.max_unanswered, "max_unanswered", |value| {
        value.integer(1..=65_536)
    })
}

fn tls(diameter: &Table) -> Result<Option<Tls>, Error> {
    let Some(section) = diameter.section("tls", &["certificate", "key", "authority"])? else {
        return Ok(None);
    };
    let files = Tls {
        certificate: section.require("certificate")?.path()?,
        key: section.require("key")?.path()?,
        authority: section.require("authority")?.path()?,
    };
    match bgf_diameter::net::check_tls(&files) {
        Ok(()) => Ok(Some(files)),
        Err(error) => Err(section.error(error.role, &error)),
    }
}

fn endpoint(value: &Value, node: &Settings) -> Result<Endpoint, Error> {
    let endpoint: Endpoint = value.parse()?;
    if endpoint.transport == Transport::Tls && node.tls.is_none() {
        return Err(value.error("tls:// needs a [diameter.tls] section"));
    }
    Ok(endpoint)
}

/// The first `relays` of the node's peers are the relays.
fn add_peer(section: &Table, relays: usize, node: &mut Settings) -> Result<PeerId, Error> {
    let mut peer = Peer::new(section.require("host")?.name()?);
    if peer.host == node.origin_host {
        return Err(section.error("host", "is this gateway's own origin_host"));
    }
    if node.peer(&peer.host).is_some() {
        return Err(section.error("host", format!("{:?} stands twice", peer.host)));
    }
    section.set(&mut peer.require_tls, "require_tls", |v| v.boolean())?;
    if peer.require_tls && node.tls.is_none() {
        return Err(section.error("require_tls", "needs a [diameter.tls] section"));
    }
    for value in section.list("addresses") {
        let single = value.text()?.parse::<IpAddr>().map(IpNet::from);
        let what = "an address or a prefix, such as 192.0.2.0/24";
        peer.addresses
            .push(single.or_else(|_| value.parse_as(what))?);
    }
    for value in section.list("connect") {
        let endpoint = endpoint(&value, node)?;
        if peer.require_tls && endpoint.transport != Transport::Tls {
            return Err(value.error("must be tls:// because of require_tls"));
        }
        if endpoint.addresses[0].port() == 0 {
            return Err(value.error("cannot have port 0"));
        }
        peer.connect.push(endpoint);
    }
    for value in section.list("via") {
        let hosts = node.peers[..relays].iter().map(|relay| &*relay.host);
        let relay = value.reference("diameter.relay", hosts)?;
        peer.via.push(node.peers[relay].host.clone());
    }
    node.peers.push(peer);
    Ok(PeerId(node.peers.len() - 1))
}
