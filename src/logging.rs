//! Logs go to standard error, so that standard output holds results alone.

use std::io::{IsTerminal, stderr};

use tracing::level_filters::LevelFilter;

pub fn init(level: LevelFilter) {
    tracing_subscriber::fmt()
        .with_writer(stderr)
        .with_ansi(stderr().is_terminal())
        .with_max_level(level)
        .with_target(false)
        // Its fallback is `eprintln!`, which panics once the reader of a pipe has gone.
        .log_internal_errors(false)
        .init();
}
