//! `bgf demo`: a whole call, with no file, root or hugepages.

use std::path::PathBuf;

use crate::failure::Failure;

#[derive(clap::Args)]
pub struct Args {
    /// The folder for the captures
    #[arg(long, value_name = "FOLDER", default_value = "bgf-demo")]
    output: PathBuf,
}

pub fn run(args: Args) -> Result<(), Failure> {
    crate::demo::run(&args.output)
}
