//! Result codes, and the refusal that carries one.

use std::fmt;

use super::vendor::IETF;
use super::{Avp, Name, Writer};

/// A Result-Code, or a vendor's Experimental-Result-Code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Status {
    pub vendor: u32,
    pub code: u32,
}

impl Status {
    pub const SUCCESS: Self = Self::base(2001);
    pub const COMMAND_UNSUPPORTED: Self = Self::base(3001);
    pub const UNABLE_TO_DELIVER: Self = Self::base(3002);
    pub const REALM_NOT_SERVED: Self = Self::base(3003);
    pub const TOO_BUSY: Self = Self::base(3004);
    pub const LOOP_DETECTED: Self = Self::base(3005);
    pub const APPLICATION_UNSUPPORTED: Self = Self::base(3007);
    pub const INVALID_HDR_BITS: Self = Self::base(3008);
    pub const UNKNOWN_PEER: Self = Self::base(3010);
    pub const AVP_UNSUPPORTED: Self = Self::base(5001);
    pub const UNKNOWN_SESSION_ID: Self = Self::base(5002);
    pub const AUTHORIZATION_REJECTED: Self = Self::base(5003);
    pub const INVALID_AVP_VALUE: Self = Self::base(5004);
    pub const MISSING_AVP: Self = Self::base(5005);
    pub const AVP_NOT_ALLOWED: Self = Self::base(5008);
    pub const AVP_OCCURS_TOO_MANY_TIMES: Self = Self::base(5009);
    pub const NO_COMMON_APPLICATION: Self = Self::base(5010);
    pub const UNSUPPORTED_VERSION: Self = Self::base(5011);
    pub const UNABLE_TO_COMPLY: Self = Self::base(5012);
    pub const INVALID_AVP_LENGTH: Self = Self::base(5014);
    pub const INVALID_MESSAGE_LENGTH: Self = Self::base(5015);
    pub const NO_COMMON_SECURITY: Self = Self::base(5017);

    pub const fn base(code: u32) -> Self {
        Self { vendor: IETF, code }
    }

    pub fn is_success(self) -> bool {
        self.code / 1000 == 2
    }

    /// These travel with the E bit (RFC 6733 7.1.3).
    pub fn is_protocol_error(self) -> bool {
        self.vendor == IETF && self.code / 1000 == 3
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.code.fmt(f)
    }
}

/// Why a request is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message} ({status})")]
pub struct Fault {
    pub status: Status,
    /// For Error-Message and the log: a peer's text in it is quoted and escaped.
    pub message: String,
    /// The payload of Failed-AVP; none is sent when empty.
    pub failed: Vec<u8>,
}

/// A longer AVP is reported by its header alone, so that a refusal stays small.
const MAX_ECHOED_LEN: usize = 1024;

impl Fault {
    #[cold]
    pub fn new(status: Status, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
            failed: Vec::new(),
        }
    }

    /// Blames `avp`; `complaint` follows its name.
    #[cold]
    pub fn about(avp: &Avp<'_>, status: Status, complaint: impl fmt::Display) -> Self {
        let mut fault = Self::new(status, format!("{avp} {complaint}"));
        let echoed = avp.data.len() <= MAX_ECHOED_LEN;
        let data = if echoed { avp.data } else { &[] };
        Writer::new(&mut fault.failed).copy(&Avp { data, ..*avp });
        fault
    }

    /// Failed-AVP holds a zero-filled example (RFC 6733 7.5).
    #[cold]
    pub fn missing(name: Name) -> Self {
        let mut fault = Self::new(Status::MISSING_AVP, format!("{name} is missing"));
        Writer::new(&mut fault.failed).bytes(name, &[0; 8][..name.definition().min_len]);
        fault
    }

    pub fn write_details(&self, out: &mut Writer<'_>) {
        out.text(Name::ErrorMessage, &self.message);
        if !self.failed.is_empty() {
            out.bytes(Name::FailedAvp, &self.failed);
        }
    }
}
