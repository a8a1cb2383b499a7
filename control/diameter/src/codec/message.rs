//! The message header (RFC 6733 3).

use super::{Avps, Fault, Name, Status, Writer};

pub const HEADER_LEN: usize = 20;
pub const MAX_MESSAGE_LEN: usize = 256 * 1024;
const VERSION: u8 = 1;

pub mod flag {
    pub const REQUEST: u8 = 0x80;
    pub const PROXIABLE: u8 = 0x40;
    pub const ERROR: u8 = 0x20;
    pub const RETRANSMITTED: u8 = 0x10;
}

pub mod command {
    pub const CAPABILITIES_EXCHANGE: u32 = 257;
    pub const RE_AUTH: u32 = 258;
    pub const AA: u32 = 265;
    pub const ABORT_SESSION: u32 = 274;
    pub const SESSION_TERMINATION: u32 = 275;
    pub const DEVICE_WATCHDOG: u32 = 280;
    pub const DISCONNECT_PEER: u32 = 282;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub flags: u8,
    pub command: u32,
    pub application: u32,
    pub hop_by_hop: u32,
    pub end_to_end: u32,
}

impl Header {
    pub fn is_request(&self) -> bool {
        self.flags & flag::REQUEST != 0
    }

    /// The header of the answer to this request.
    pub fn answer(&self, status: Status) -> Self {
        let error = if status.is_protocol_error() {
            flag::ERROR
        } else {
            0
        };
        Self {
            flags: self.flags & flag::PROXIABLE | error,
            ..*self
        }
    }

    /// Appends a whole message to `out`.
    pub fn write(&self, out: &mut Vec<u8>, body: impl FnOnce(&mut Writer<'_>)) {
        let start = out.len();
        let words = [
            0,
            u32::from(self.flags) << 24 | self.command,
            self.application,
            self.hop_by_hop,
            self.end_to_end,
        ];
        out.extend_from_slice(words.map(u32::to_be_bytes).as_flattened());
        body(&mut Writer::new(out));
        let first = u32::from(VERSION) << 24 | (out.len() - start) as u32;
        out[start..start + 4].copy_from_slice(&first.to_be_bytes());
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub header: Header,
    frame: &'a [u8],
}

impl<'a> Message<'a> {
    /// `None` when `frame` is shorter than a header.
    pub fn new(frame: &'a [u8]) -> Option<Self> {
        let (words, _) = frame.first_chunk::<HEADER_LEN>()?.as_chunks();
        let word = |place: usize| u32::from_be_bytes(words[place]);
        let header = Header {
            flags: frame[4],
            command: word(1) & 0xff_ffff,
            application: word(2),
            hop_by_hop: word(3),
            end_to_end: word(4),
        };
        Some(Self { header, frame })
    }

    /// The length that the header claims.
    pub fn declared_len(&self) -> usize {
        u32::from_be_bytes([0, self.frame[1], self.frame[2], self.frame[3]]) as usize
    }

    /// Whether the header tells where the next message starts.
    pub fn is_framed(&self) -> bool {
        self.frame[0] == VERSION && self.declared_len() >= HEADER_LEN
    }

    pub fn check_header(&self) -> Result<(), Fault> {
        let (version, len) = (self.frame[0], self.declared_len());
        let (status, message) = if version != VERSION {
            let message = format!("version {version} is not supported");
            (Status::UNSUPPORTED_VERSION, message)
        } else if len > MAX_MESSAGE_LEN {
            let message = format!("a message of {len} bytes is over the limit, {MAX_MESSAGE_LEN}");
            (Status::INVALID_MESSAGE_LENGTH, message)
        } else if len != self.frame.len() || len % 4 != 0 {
            let message = format!("a message cannot have {len} bytes");
            (Status::INVALID_MESSAGE_LENGTH, message)
        } else if self.header.is_request() && self.header.flags & flag::ERROR != 0 {
            let message = "a request cannot have the E bit".into();
            (Status::INVALID_HDR_BITS, message)
        } else {
            return Ok(());
        };
        Err(Fault::new(status, message))
    }

    pub fn avps(&self) -> Avps<'a> {
        Avps::new(&self.frame[HEADER_LEN..])
    }

    /// The result of an answer.
    pub fn status(&self) -> Result<Status, Fault> {
        for avp in self.avps() {
            let avp = avp?;
            match avp.name {
                Some(Name::ResultCode) => return avp.u32().map(Status::base),
                Some(Name::ExperimentalResult) => {
                    return Ok(Status {
                        vendor: avp.group().require(Name::VendorId)?.u32()?,
                        code: avp.group().require(Name::ExperimentalResultCode)?.u32()?,
                    });
                }
                _ => {}
            }
        }
        Err(Fault::missing(Name::ResultCode))
    }

    /// An answer's refusal, with its Error-Message escaped and cut short.
    pub fn outcome(&self) -> Result<(), Fault> {
        const MAX_QUOTED_CHARS: usize = 300;
        let status = self.status().map_err(|fault| {
            let message = format!("the answer is malformed: {}", fault.message);
            Fault::new(Status::UNABLE_TO_COMPLY, message)
        })?;
        if status.is_success() {
            return Ok(());
        }
        let said = self.avps().first(Name::ErrorMessage);
        let said = said.map_or("no reason given".into(), |avp| {
            String::from_utf8_lossy(avp.data)
        });
        let mut message = String::new();
        for letter in said.chars().take(MAX_QUOTED_CHARS) {
            match letter {
                ' '..='~' => message.push(letter),
                _ => message.extend(letter.escape_debug()),
            }
        }
        Err(Fault::new(status, message))
    }
}
