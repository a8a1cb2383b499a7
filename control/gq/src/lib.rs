//! The Diameter applications of TS 183 017. Gq', Rq and their ITU-T forms Rs and Rt share their
//! commands and AVPs, so one [`wire`] module serves all four.

#![forbid(unsafe_code)]

pub mod client;
mod front;
pub mod wire;

pub use front::{Aracf, Front};

use bgf_diameter::codec::vendor::{ETSI, ITU_T, TGPP};
use bgf_diameter::node::{ApplicationId, Capabilities};

/// Gq', and Rq too.
pub const GQ: ApplicationId = ApplicationId {
    vendor: TGPP,
    id: 16_777_222,
};
/// Rs, and Rt as Q Supplement 59 7.1 shows it.
pub const RS: ApplicationId = ApplicationId {
    vendor: ITU_T,
    id: 16_777_235,
};
/// Rt as IANA lists it.
pub const RT: ApplicationId = ApplicationId {
    vendor: ITU_T,
    id: 16_777_258,
};

/// TS 183 017 6.6.
pub fn capabilities(applications: &[ApplicationId], state_id: Option<u32>) -> Capabilities {
    Capabilities {
        applications: applications.to_vec(),
        supported_vendors: vec![ETSI, TGPP],
        state_id,
    }
}
