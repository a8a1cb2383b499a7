//! The command line. Each subcommand is a module with its `Args` and a `run`.

mod call;
mod check;
mod replay;
mod run;

use std::io::{Write, stderr};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing::level_filters::LevelFilter;

use crate::failure::Failure;

#[derive(Parser)]
#[command(name = "bgf", version, about)]
struct Cli {
    /// The least severe log lines to show: error, warn, info, debug, trace or off
    #[arg(long, global = true, value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway in the foreground until SIGTERM or SIGINT
    Run(run::Args),
    /// Validate a configuration without touching a device or opening a port
    Check(check::Args),
    /// Act as an AF: set up, change and end calls over Gq'
    Call(Box<call::Args>),
    /// Test mode: run captures through the gateway, for calls described in a file
    Replay(replay::Args),
}

impl Command {
    fn run(self) -> Result<(), Failure> {
        match self {
            Self::Run(args) => run::run(args),
            Self::Check(args) => check::run(args),
            Self::Call(args) => call::run(*args),
            Self::Replay(args) => replay::run(args),
        }
    }
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    crate::logging::init(cli.log);
    match cli.command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            // With standard error gone there is nobody left to tell.
            let _ = writeln!(stderr(), "bgf: {failure}");
            failure.exit_code()
        }
    }
}
