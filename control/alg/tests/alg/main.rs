//! The ALG with the real SPDF, gateway and pipeline, on a clock that the tests move.

mod annex_a;
mod calls;
mod forks;
mod mapping;
mod model;
mod omr;
mod protocol;
mod rig;
mod session_flows;
mod sources;
mod timers;
