//! Raw bindings to the DPDK that is installed. Inline functions are reached through C wrappers.

// Generated code keeps C's names and habits.
#![allow(warnings, clippy::all)]

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
