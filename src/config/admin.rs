//! `[admin]`

use std::net::SocketAddr;

use crate::document::{Error, Table};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Admin {
    pub listen: SocketAddr,
}

pub fn read(root: &Table) -> Result<Option<Admin>, Error> {
    let Some(section) = root.section("admin", &["listen"])? else {
        return Ok(None);
    };
    let listen = section
        .require("listen")?
        .parse_as("an address and a port, such as 127.0.0.1:9090")?;
    Ok(Some(Admin { listen }))
}
