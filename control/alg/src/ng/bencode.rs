//! Bencode, with keys in any order, as proxies send them.

use std::io::Write;

use crate::limits::MAX_DEPTH;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Integer(i64),
    Bytes(&'a [u8]),
    List(Vec<Value<'a>>),
    Dictionary(Vec<(&'a [u8], Value<'a>)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the bencode ends too soon")]
    Truncated,
    #[error("the bencode is nested more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("bad bencode at byte {0}: {1}")]
    At(usize, &'static str),
}

/// The value that is all of `input`, but for blanks after it.
pub fn read(input: &[u8]) -> Result<Value<'_>, Error> {
    let (value, len) = read_start(input)?;
    match input[len..].trim_ascii() {
        [] => Ok(value),
        _ => Err(Error::At(len, "more follows the end")),
    }
}

/// The value that `input` starts with, and its length.
pub fn read_start(input: &[u8]) -> Result<(Value<'_>, usize), Error> {
    let mut reader = Reader { input, at: 0 };
    Ok((reader.value(0)?, reader.at))
}

impl<'a> Value<'a> {
    /// The entry of a dictionary.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let Self::Dictionary(entries) = self else {
            return None;
        };
        entries
            .iter()
            .find(|(own, _)| *own == key.as_bytes())
            .map(|(_, value)| value)
    }

    pub fn bytes(&self) -> Option<&'a [u8]> {
        match self {
            Self::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub fn text(&self) -> Option<&'a str> {
        std::str::from_utf8(self.bytes()?).ok()
    }

    /// A script's `key=value` arrives as a string, even where it is a number.
    pub fn integer(&self) -> Option<i64> {
        match self {
            Self::Integer(number) => Some(*number),
            _ => self.text()?.parse().ok(),
        }
    }

    /// The elements of a list; anything else stands for a list of itself.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            other => std::slice::from_ref(other),
        }
    }
}

struct Reader<'a> {
    input: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    fn value(&mut self, depth: usize) -> Result<Value<'a>, Error> {
        let first = self.peek()?;
        if first.is_ascii_digit() {
            return self.bytes().map(Value::Bytes);
        }
        self.at += 1;
        match first {
            b'i' => self.number(b'e').map(Value::Integer),
            b'l' | b'd' if depth == MAX_DEPTH => Err(Error::TooDeep),
            b'l' => self
                .until_end(0, |reader| reader.value(depth + 1))
                .map(Value::List),
            b'd' => {
                let entry = |reader: &mut Self| Ok((reader.bytes()?, reader.value(depth + 1)?));
                self.until_end(if depth == 0 { 12 } else { 0 }, entry)
                    .map(Value::Dictionary)
            }
            _ => Err(Error::At(self.at - 1, "expected a digit, i, l or d")),
        }
    }

    fn until_end<T>(
        &mut self,
        room: usize,
        mut read: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut items = Vec::with_capacity(room);
        while self.peek()? != b'e' {
            items.push(read(self)?);
        }
        self.at += 1;
        Ok(items)
    }

    fn bytes(&mut self) -> Result<&'a [u8], Error> {
        if !self.peek()?.is_ascii_digit() {
            return Err(Error::At(self.at, "a key is not a string"));
        }
        let len = usize::try_from(self.number(b':')?).unwrap_or(usize::MAX);
        let bytes = self.input[self.at..].get(..len).ok_or(Error::Truncated)?;
        self.at += len;
        Ok(bytes)
    }

    fn number(&mut self, end: u8) -> Result<i64, Error> {
        let sign = if self.peek()? == b'-' { -1 } else { 1 };
        self.at += usize::from(sign < 0);
        let (start, mut number) = (self.at, 0_i64);
        loop {
            let byte = self.peek()?;
            if byte == end && self.at > start {
                self.at += 1;
                return Ok(number);
            }
            if !byte.is_ascii_digit() {
                return Err(Error::At(self.at, "expected a digit"));
            }
            let next = number
                .checked_mul(10)
                .and_then(|it| it.checked_add(sign * i64::from(byte - b'0')));
            number = next.ok_or(Error::At(start, "the number is too large"))?;
            self.at += 1;
        }
    }

    fn peek(&self) -> Result<u8, Error> {
        self.input.get(self.at).copied().ok_or(Error::Truncated)
    }
}

/// Appends values. In a dictionary, each follows a [`Writer::key`].
pub struct Writer<'a>(pub &'a mut Vec<u8>);

impl Writer<'_> {
    #[inline(always)]
    pub fn key(&mut self, key: &str) -> &mut Self {
        self.bytes(key);
        self
    }

    #[inline(always)]
    pub fn bytes(&mut self, bytes: impl AsRef<[u8]>) {
        let bytes = bytes.as_ref();
        self.digits(bytes.len() as u64);
        self.0.push(b':');
        self.0.extend_from_slice(bytes);
    }

    pub fn integer(&mut self, number: impl Into<u64>) {
        self.0.push(b'i');
        self.digits(number.into());
        self.0.push(b'e');
    }

    pub fn display(&mut self, value: impl std::fmt::Display) {
        let mut room = [0; 64];
        let mut rest = &mut room[..];
        // What does not fit is cut; addresses and numbers do.
        let _ = write!(rest, "{value}");
        let len = 64 - rest.len();
        self.bytes(&room[..len]);
    }

    pub fn list(&mut self, items: impl FnOnce(&mut Self)) {
        self.nested(b'l', items);
    }

    pub fn dictionary(&mut self, entries: impl FnOnce(&mut Self)) {
        self.nested(b'd', entries);
    }

    fn nested(&mut self, kind: u8, inside: impl FnOnce(&mut Self)) {
        self.0.push(kind);
        inside(self);
        self.0.push(b'e');
    }

    /// Nearly all are the lengths of short keys.
    #[inline(always)]
    fn digits(&mut self, number: u64) {
        match number {
            ..10 => self.0.push(b'0' + number as u8),
            _ => self
                .0
                .extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
        }
    }
}
