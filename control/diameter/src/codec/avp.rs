//! Reading AVPs (RFC 6733 4).

use std::fmt;

use super::{Fault, Name, Status};

pub(super) const VENDOR_BIT: u8 = 0x80;
pub(super) const MANDATORY_BIT: u8 = 0x40;
const MAX_IDENTITY_LEN: usize = 255;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Avp<'a> {
    /// Absent when the dictionary does not have it.
    pub name: Option<Name>,
    pub code: u32,
    pub vendor: u32,
    pub flags: u8,
    pub data: &'a [u8],
}

impl<'a> Avp<'a> {
    pub fn is_mandatory(&self) -> bool {
        self.flags & MANDATORY_BIT != 0
    }

    #[inline]
    pub fn array<const N: usize>(&self) -> Result<[u8; N], Fault> {
        self.data.try_into().map_err(|_| self.ill_sized())
    }

    #[inline]
    pub fn u32(&self) -> Result<u32, Fault> {
        self.array().map(u32::from_be_bytes)
    }

    /// An Enumerated or a bounded number; `convert` gives `None` for a value that is not defined.
    #[inline]
    pub fn value<T>(&self, convert: impl FnOnce(u32) -> Option<T>) -> Result<T, Fault> {
        let number = self.u32()?;
        convert(number).ok_or_else(|| self.invalid(format_args!("cannot be {number}")))
    }

    pub fn text(&self) -> Result<&'a str, Fault> {
        str::from_utf8(self.data).map_err(|_| self.invalid("is not UTF-8"))
    }

    /// A DiameterIdentity. It holds nothing that could upset a log line or a terminal.
    pub fn identity(&self) -> Result<&'a str, Fault> {
        let printable = self.data.iter().all(u8::is_ascii_graphic);
        if !printable || !(1..=MAX_IDENTITY_LEN).contains(&self.data.len()) {
            return Err(self.invalid("is not a host or realm name"));
        }
        self.text()
    }

    #[inline]
    pub fn group(&self) -> Avps<'a> {
        Avps::new(self.data)
    }

    #[cold]
    pub fn invalid(&self, complaint: impl fmt::Display) -> Fault {
        Fault::about(self, Status::INVALID_AVP_VALUE, complaint)
    }

    #[cold]
    pub fn ill_sized(&self) -> Fault {
        let complaint = format_args!("cannot have {} bytes", self.data.len());
        Fault::about(self, Status::INVALID_AVP_LENGTH, complaint)
    }

    #[cold]
    pub fn too_many(&self, limit: usize) -> Fault {
        let complaint = format_args!("occurs too often: the limit is {limit}");
        Fault::about(self, Status::AVP_OCCURS_TOO_MANY_TIMES, complaint)
    }
}

impl fmt::Display for Avp<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name {
            Some(name) => name.fmt(f),
            None => write!(f, "AVP {} of vendor {}", self.code, self.vendor),
        }
    }
}

/// The AVPs of a message or a group. It ends after one whose length does not fit.
#[derive(Clone, Copy, Debug)]
pub struct Avps<'a> {
    rest: &'a [u8],
}

impl<'a> Avps<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// Every readable AVP of this name.
    pub fn named(self, name: Name) -> impl Iterator<Item = Avp<'a>> {
        self.flatten().filter(move |avp| avp.name == Some(name))
    }

    pub fn first(self, name: Name) -> Option<Avp<'a>> {
        self.named(name).next()
    }

    pub fn require(self, name: Name) -> Result<Avp<'a>, Fault> {
        self.first(name).ok_or_else(|| Fault::missing(name))
    }

    #[inline(always)]
    fn split(bytes: &'a [u8]) -> Option<(Avp<'a>, &'a [u8])> {
        let (&[c0, c1, c2, c3, flags, l0, l1, l2], after) = bytes.split_first_chunk()?;
        let code = u32::from_be_bytes([c0, c1, c2, c3]);
        let len = u32::from_be_bytes([0, l0, l1, l2]) as usize;
        let (vendor, header_len) = match flags & VENDOR_BIT {
            0 => (0, 8),
            _ => (u32::from_be_bytes(*after.first_chunk()?), 12),
        };
        let avp = Avp {
            name: Name::of(vendor, code),
            code,
            vendor,
            flags,
            data: bytes.get(header_len..len)?,
        };
        // Some senders leave the last member's padding out of a group's length.
        let rest = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some((avp, rest))
    }

    /// RFC 6733 7.1.5: the header, filled up with zeros, and the shortest valid payload.
    #[cold]
    fn broken(bytes: &[u8]) -> Fault {
        let mut header = [0; 12];
        let present = bytes.len().min(header.len());
        header[..present].copy_from_slice(&bytes[..present]);
        let [c0, c1, c2, c3, flags, _, _, _, v0, v1, v2, v3] = header;
        let code = u32::from_be_bytes([c0, c1, c2, c3]);
        let vendor = match flags & VENDOR_BIT {
            0 => 0,
            _ => u32::from_be_bytes([v0, v1, v2, v3]),
        };
        let name = Name::of(vendor, code);
        let avp = Avp {
            name,
            code,
            vendor,
            flags,
            data: &[0; 8][..name.map_or(0, |name| name.definition().min_len)],
        };
        let complaint = "has a length that does not fit its place";
        Fault::about(&avp, Status::INVALID_AVP_LENGTH, complaint)
    }
}

impl<'a> Iterator for Avps<'a> {
    type Item = Result<Avp<'a>, Fault>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let bytes = std::mem::take(&mut self.rest);
        Some(match Self::split(bytes) {
            Some((avp, rest)) => {
                self.rest = rest;
                Ok(avp)
            }
            None => Err(Self::broken(bytes)),
        })
    }
}
