//! The node on a simulated clock, against scripted peers and against itself.

mod links;
mod pair;
mod requests;
mod rig;
