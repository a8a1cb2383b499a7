//! Writing AVPs straight into an output buffer.

use std::fmt::Display;
use std::io::Write;
use std::net::IpAddr;

use super::avp::{MANDATORY_BIT, VENDOR_BIT};
use super::vendor::IETF;
use super::{Avp, Name, Status};

pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out }
    }

    #[inline]
    pub fn bytes(&mut self, name: Name, data: &[u8]) {
        self.group(name, |avp| avp.raw(data));
    }

    #[inline]
    pub fn text(&mut self, name: Name, text: &str) {
        self.bytes(name, text.as_bytes());
    }

    #[inline]
    pub fn u32(&mut self, name: Name, value: u32) {
        self.bytes(name, &value.to_be_bytes());
    }

    #[inline]
    pub fn optional(&mut self, name: Name, value: Option<impl Into<u32>>) {
        if let Some(value) = value {
            self.u32(name, value.into());
        }
    }

    pub fn display(&mut self, name: Name, value: impl Display) {
        self.group(name, |avp| {
            write!(avp.out, "{value}").expect("a Vec takes every write");
        });
    }

    /// The Address type: IANA's family number, then the address.
    pub fn address(&mut self, name: Name, address: IpAddr) {
        match address {
            IpAddr::V4(ip) => self.bytes(name, &[&[0, 1][..], &ip.octets()].concat()),
            IpAddr::V6(ip) => self.bytes(name, &[&[0, 2][..], &ip.octets()].concat()),
        }
    }

    pub fn status(&mut self, status: Status) {
        if status.vendor == IETF {
            return self.u32(Name::ResultCode, status.code);
        }
        self.group(Name::ExperimentalResult, |result| {
            result.u32(Name::VendorId, status.vendor);
            result.u32(Name::ExperimentalResultCode, status.code);
        });
    }

    #[inline]
    pub fn group(&mut self, name: Name, members: impl FnOnce(&mut Self)) {
        let avp = name.definition();
        let vendor_bit = if avp.vendor == IETF { 0 } else { VENDOR_BIT };
        let mandatory_bit = if avp.mandatory { MANDATORY_BIT } else { 0 };
        self.avp(avp.code, avp.vendor, vendor_bit | mandatory_bit, members);
    }

    pub fn copy(&mut self, avp: &Avp<'_>) {
        self.avp(avp.code, avp.vendor, avp.flags, |copy| copy.raw(avp.data));
    }

    /// Bytes that are already encoded.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.out.extend_from_slice(bytes);
    }

    #[inline]
    fn avp(&mut self, code: u32, vendor: u32, flags: u8, payload: impl FnOnce(&mut Self)) {
        let start = self.out.len();
        self.raw(&(u64::from(code) << 32).to_be_bytes());
        if flags & VENDOR_BIT != 0 {
            self.raw(&vendor.to_be_bytes());
        }
        payload(self);
        let len = self.out.len() - start;
        let word = u32::from(flags) << 24 | len as u32;
        self.out[start + 4..start + 8].copy_from_slice(&word.to_be_bytes());
        if !len.is_multiple_of(4) {
            self.out.resize(start + len.next_multiple_of(4), 0);
        }
    }
}
