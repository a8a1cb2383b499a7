//! Test mode: captures and a file of calls in, captures and counters out.
//!
//! The gateway and its pipeline run in one thread on the captures' own time, so the same input
//! gives the same output, byte for byte.

pub mod calls;
mod inputs;
pub mod network;
mod outputs;
mod player;
mod report;
mod side;

pub use inputs::{Input, Inputs};
pub use outputs::Outputs;
pub use player::play;
pub use report::Report;
