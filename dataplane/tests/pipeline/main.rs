//! The pipeline and the flow table, without DPDK.

mod frames;
mod model;
mod properties;
mod rig;
mod threads;
