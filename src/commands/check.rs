//! `bgf check`: validates a configuration without touching a device or opening a port.

use std::io::{Write, stdout};
use std::path::PathBuf;

use crate::config::Config;
use crate::failure::Failure;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Also print every setting as it was understood, defaults included
    #[arg(long)]
    show: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = Config::load(&args.config)?;
    let mut report = summary(&config);
    if args.show {
        report += &format!("{config:#?}\n");
    }
    stdout()
        .write_all(report.as_bytes())
        .map_err(Failure::runtime)
}

fn summary(config: &Config) -> String {
    let mut summary = String::from("The configuration is valid.\n");
    for realm in config
        .gateway
        .realms
        .iter()
        .filter(|it| !it.addresses.is_empty())
    {
        let interface = &config.dataplane.interfaces[realm.link.interface.index()];
        let first_even = u32::from(*realm.ports.start()).next_multiple_of(2);
        let pairs = (u32::from(*realm.ports.end()) + 1 - first_even) / 2;
        let streams = pairs as usize * realm.addresses.len();
        summary += &format!(
            "realm {} on interface {}: room for {streams} streams\n",
            realm.name, interface.name
        );
    }
    for bgf in config.pool.iter().flat_map(|pool| &pool.members) {
        let served = bgf.realms.iter().filter(|it| !it.addresses.is_empty());
        let realms: Vec<_> = served.map(|realm| &*realm.name).collect();
        if let Some(address) = &bgf.address {
            summary += &format!("BGF {} at {address}: {}\n", bgf.name, realms.join(", "));
        }
    }
    summary
}
