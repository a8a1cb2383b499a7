//! The options that say who the AF is and where the SPDF listens.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use bgf_diameter::settings::{Endpoint, Tls, Transport};
use bgf_gq::client::Options;
use bgf_gq::{GQ, RS};

use crate::config::Config;
use crate::failure::Failure;

#[derive(clap::Args)]
#[group(id = "link")]
#[command(next_help_heading = "Link")]
pub struct Args {
    /// Take the defaults of --connect, --af and --peer from this gateway's configuration
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Where the SPDF or its relay listens [default: tcp://127.0.0.1:3868]
    #[arg(long, global = true, value_name = "URL")]
    connect: Option<Endpoint>,
    /// Our Origin-Host: an [[af]] of the SPDF that is not connected already
    #[arg(long, global = true, value_name = "HOST")]
    af: Option<String>,
    /// The Origin-Host expected at --connect; tls:// needs it
    #[arg(long, global = true, value_name = "HOST")]
    peer: Option<String>,
    /// The SPDF's Origin-Host, when --connect is a relay
    #[arg(long, global = true, value_name = "HOST")]
    destination: Option<String>,
    /// Speak the ITU-T's Rs in place of Gq'
    #[arg(long, global = true)]
    rs: bool,
    /// Our certificate for tls://, in PEM
    #[arg(long, global = true, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Its private key
    #[arg(long, global = true, value_name = "FILE")]
    key: Option<PathBuf>,
    /// The authority that signed the peer's certificate
    #[arg(long, global = true, value_name = "FILE")]
    authority: Option<PathBuf>,
    /// How long to wait for each answer
    #[arg(long, global = true, value_name = "SECONDS", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=3600))]
    timeout: u64,
}

impl Args {
    pub fn options(mut self) -> Result<Options, Failure> {
        if let Some(path) = self.config.take() {
            let config = Config::load(&path)?;
            let node = config.diameter.map(|diameter| diameter.node);
            let node = node.ok_or_else(|| {
                Failure::Usage(format!("{} has no [diameter] section", path.display()))
            })?;
            if self.connect.is_none() {
                self.connect = node.listen.into_iter().next().map(reachable);
                self.peer.get_or_insert(node.origin_host);
            }
            let first_af = config.spdf.afs.into_iter().next();
            self.af = self.af.or(first_af.map(|af| af.host));
        }
        let af = self
            .af
            .ok_or_else(|| Failure::usage("say which AF to be, with --af HOST or --config FILE"))?;
        let local = Endpoint::tcp(SocketAddr::from((Ipv4Addr::LOCALHOST, 3868)));
        let connect = self.connect.unwrap_or(local);
        let tls = match (self.certificate, self.key, self.authority, &self.peer) {
            _ if connect.transport != Transport::Tls => None,
            (Some(certificate), Some(key), Some(authority), Some(_)) => Some(Tls {
                certificate,
                key,
                authority,
            }),
            _ => {
                let needs = "tls:// needs --certificate, --key, --authority and --peer";
                return Err(Failure::usage(needs));
            }
        };
        if let Some(files) = &tls {
            bgf_diameter::net::check_tls(files).map_err(Failure::usage)?;
        }
        Ok(Options {
            peer_host: self.peer,
            destination_host: self.destination,
            tls,
            application: if self.rs { RS } else { GQ },
            timeout: Duration::from_secs(self.timeout),
            ..Options::new(&af, connect)
        })
    }
}

/// A listener on every address is on the loopback one too.
fn reachable(mut listener: Endpoint) -> Endpoint {
    for address in &mut listener.addresses {
        match address {
            _ if !address.ip().is_unspecified() => {}
            SocketAddr::V4(v4) => v4.set_ip(Ipv4Addr::LOCALHOST),
            SocketAddr::V6(v6) => v6.set_ip(Ipv6Addr::LOCALHOST),
        }
    }
    listener
}
