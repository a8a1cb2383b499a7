//! `bgf run`: the gateway, in the foreground.

use std::path::PathBuf;

use crate::config::Config;
use crate::control::{Control, NoGateway};
use crate::failure::Failure;
use crate::media::Media;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = Config::load(&args.config)?;
    // Ports first: a second instance then fails before it touches the first one's devices.
    let control = Control::bind(&config)?;
    let stop = control.stop_signal()?;
    if config.dataplane.interfaces.is_empty() {
        control.serve(&mut NoGateway, stop);
        return Ok(());
    }
    let mut media = Media::start(&config.dataplane, &config.gateway).map_err(Failure::runtime)?;
    control.serve(&mut media, stop);
    media.stop();
    Ok(())
}
