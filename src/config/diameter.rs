//! `[diameter]`

use std::net::SocketAddr;

use crate::document::{Error, Table, Value};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diameter {
    pub origin_host: String,
    pub origin_realm: String,
    pub listen: Vec<SocketAddr>,
}

pub fn read(root: &Table) -> Result<Option<Diameter>, Error> {
    let Some(section) = root.section("diameter", &["origin_host", "origin_realm", "listen"])?
    else {
        return Ok(None);
    };
    let listen = section.require("listen")?.list();
    Ok(Some(Diameter {
        origin_host: section.require("origin_host")?.name()?,
        origin_realm: section.require("origin_realm")?.name()?,
        listen: listen.iter().map(listener).collect::<Result<_, _>>()?,
    }))
}

fn listener(value: &Value) -> Result<SocketAddr, Error> {
    let text = value.text()?;
    text.strip_prefix("tcp://")
        .and_then(|address| address.parse().ok())
        .ok_or_else(|| value.expected("a listener, such as tcp://127.0.0.1:3868"))
}
