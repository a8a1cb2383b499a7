//! Which AVPs a command or group may hold, and how often (RFC 6733 3.2).

use super::dictionary::is_ignored;
use super::{Avp, Avps, Fault, Name, Status};

/// Sets of names, one bit each.
#[derive(Clone, Copy, Debug)]
pub struct Grammar {
    required: u128,
    allowed: u128,
    repeatable: u128,
    /// Ends in `*[ AVP ]`.
    open: bool,
}

const _: () = assert!(Name::ALL.len() <= u128::BITS as usize);

const fn set(mut names: &[Name]) -> u128 {
    let mut bits = 0;
    while let [name, rest @ ..] = names {
        bits |= 1 << *name as u32;
        names = rest;
    }
    bits
}

impl Grammar {
    /// A command, or a group that takes other AVPs too.
    pub const OPEN: Self = Self {
        required: 0,
        allowed: 0,
        repeatable: 0,
        open: true,
    };
    pub const CLOSED: Self = Self {
        open: false,
        ..Self::OPEN
    };

    pub const fn required(mut self, names: &[Name]) -> Self {
        self.required |= set(names);
        self.optional(names)
    }

    pub const fn optional(mut self, names: &[Name]) -> Self {
        self.allowed |= set(names);
        self
    }

    pub const fn repeatable(mut self, names: &[Name]) -> Self {
        self.repeatable |= set(names);
        self.optional(names)
    }

    /// Hands each AVP of the grammar to `visit`, in order, and stops at the first fault.
    #[inline]
    pub fn read<'a>(
        &self,
        avps: Avps<'a>,
        mut visit: impl FnMut(Name, Avp<'a>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut seen = 0;
        for avp in avps {
            let avp = avp?;
            let bit = avp.name.map_or(0, |name| 1 << name as u32);
            match avp.name {
                Some(_) if seen & bit & !self.repeatable != 0 => return Err(avp.too_many(1)),
                Some(name) if self.allowed & bit != 0 => {
                    seen |= bit;
                    visit(name, avp)?;
                }
                _ => self.skip(&avp)?,
            }
        }
        match self.required & !seen {
            0 => Ok(()),
            absent => Err(Fault::missing(Name::ALL[absent.trailing_zeros() as usize])),
        }
    }

    pub fn check(&self, avps: Avps<'_>) -> Result<(), Fault> {
        self.read(avps, |_, _| Ok(()))
    }

    fn skip(&self, avp: &Avp<'_>) -> Result<(), Fault> {
        let (status, complaint) = match avp.name {
            Some(_) if !self.open => (Status::AVP_NOT_ALLOWED, "is not allowed in this group"),
            None if avp.is_mandatory() && !is_ignored(avp.vendor, avp.code) => {
                (Status::AVP_UNSUPPORTED, "has the M bit and is not known")
            }
            _ => return Ok(()),
        };
        Err(Fault::about(avp, status, complaint))
    }
}
