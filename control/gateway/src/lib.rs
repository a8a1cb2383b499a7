//! The control half of the BGF.

#![forbid(unsafe_code)]

pub mod ia;
pub mod settings;
