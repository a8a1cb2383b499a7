//! `[h248]`: an outside controller drives this BGF. Also the keys that `[pool]` shares with it.

use std::time::Duration;

use bgf_gateway::settings::Realm;
use bgf_h248::limits::{MAX_CONTROLLERS, MAX_VERSION};
use bgf_h248::net::reaches;
use bgf_h248::settings::{Address, Bgf, Node, Transport};
use bgf_h248::text::Form;

use crate::document::{Error, Table, Value};

pub const NODE_KEYS: &[&str] = &[
    "listen",
    "name",
    "tokens",
    "version",
    "heartbeat",
    "timeout",
    "window",
];

pub fn read(root: &Table, realms: &[Realm]) -> Result<Option<Bgf>, Error> {
    let Some(section) = root.section("h248", &[NODE_KEYS, &["controllers"]].concat())? else {
        return Ok(None);
    };
    if realms.iter().all(|realm| realm.addresses.is_empty()) {
        return Err(root.error("h248", "needs a [[realm]] on an interface of this gateway"));
    }
    let node = node(&section, Node::of_bgf)?;
    let mut controllers = Vec::new();
    for item in section.require("controllers")?.list() {
        let address = peer(&item, &node, controllers.iter())?;
        controllers.push(address);
    }
    if !(1..=MAX_CONTROLLERS).contains(&controllers.len()) {
        return Err(section.error(
            "controllers",
            format!("needs 1 to {MAX_CONTROLLERS} addresses"),
        ));
    }
    let realms = realms.iter().map(Into::into).collect();
    Ok(Some(Bgf {
        node,
        controllers,
        realms,
    }))
}

pub fn node(section: &Table, defaults: fn(Vec<Address>) -> Node) -> Result<Node, Error> {
    let mut node = defaults(listen(section)?);
    node.name = section.optional("name", domain_name)?;
    section.set(&mut node.form, "tokens", |value| {
        value.choice(&[("long", Form::Long), ("short", Form::Short)])
    })?;
    section.set(&mut node.version, "version", |value| {
        value.integer(1..=MAX_VERSION)
    })?;
    section.set(&mut node.heartbeat, "heartbeat", |value| {
        value.duration(Duration::from_millis(10)..=Duration::from_secs(3600))
    })?;
    section.set(&mut node.timeout, "timeout", |value| {
        value.duration(Duration::from_millis(100)..=Duration::from_secs(20))
    })?;
    section.set(&mut node.window, "window", |value| value.integer(1..=1024))?;
    Ok(node)
}

/// An address without a scheme stands for UDP and TCP.
fn listen(section: &Table) -> Result<Vec<Address>, Error> {
    let mut all: Vec<Address> = Vec::new();
    for item in section.require("listen")?.list() {
        let address: Address = item.parse()?;
        let tcp = (!item.text()?.contains("://")).then(|| Address {
            transport: Transport::Tcp,
            ..address.clone()
        });
        for address in [address].into_iter().chain(tcp) {
            if all.contains(&address) {
                return Err(item.error(format!("{address} stands twice")));
            }
            all.push(address);
        }
    }
    if all.is_empty() {
        return Err(section.error("listen", "needs at least one address"));
    }
    Ok(all)
}

/// The address of a controller or of a BGF.
pub fn peer<'a>(
    value: &Value,
    node: &Node,
    mut earlier: impl Iterator<Item = &'a Address>,
) -> Result<Address, Error> {
    let address: Address = value.parse()?;
    let first = address.first();
    if first.port() == 0
        || address
            .hosts
            .iter()
            .any(|it| it.ip().is_unspecified() || it.ip().is_multicast())
    {
        return Err(value.expected("one host's address, and a port other than 0"));
    }
    if earlier.any(|other| other.first() == first) {
        return Err(value.error(format!("{first} stands twice")));
    }
    if node.listen.iter().any(|own| own.first() == first) {
        return Err(value.error(format!("{first} is our own listen address")));
    }
    let sends_there =
        |own: &Address| own.transport == Transport::Udp && reaches(own.first().ip(), first.ip());
    if address.transport == Transport::Udp && !node.listen.iter().any(sends_there) {
        return Err(value.error(format!(
            "{address} needs a UDP address of the same family in listen"
        )));
    }
    Ok(address)
}

fn domain_name(value: &Value) -> Result<String, Error> {
    let name = value.name()?;
    let is_domain = name.starts_with(|c: char| c.is_ascii_alphanumeric()) && !name.contains('_');
    is_domain
        .then_some(name)
        .ok_or_else(|| value.expected("a domain name"))
}
