//! The lines of a description.

use std::fmt::{Display, Write};

use crate::{Address, Error, MAX_MEDIA, MAX_SIZE, Media, media};

/// An edit appends its text to the buffer, so reading and editing allocate next to nothing.
#[derive(Clone, Debug)]
pub struct Sdp {
    buffer: String,
    /// The session's lines, then those of each media line.
    sections: Vec<Vec<Span>>,
    /// The input was not UTF-8, so each of its bytes is held as one character.
    is_latin1: bool,
    /// For new lines.
    ending: Ending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Session,
    /// Counted from 0.
    Media(usize),
}

/// One line, without its ending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line<'a>(pub &'a str);

#[derive(Clone, Copy, Debug)]
struct Span {
    start: u32,
    end: u32,
    ending: Ending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ending {
    CrLf,
    Lf,
    /// The last line of the input.
    None,
}

impl<'a> Line<'a> {
    /// The letter before the `=`; 0 for a blank line.
    pub fn kind(self) -> u8 {
        self.0.bytes().next().unwrap_or(0)
    }

    pub fn value(self) -> &'a str {
        self.0.get(2..).unwrap_or_default()
    }

    /// The name and value of an `a=` line.
    pub fn attribute(self) -> Option<(&'a str, &'a str)> {
        let text = self.0.strip_prefix("a=")?;
        let colon = text.bytes().position(|c| c == b':');
        let (name, value) = colon.map_or((text, ""), |at| (&text[..at], &text[at + 1..]));
        Some((name.trim_ascii_end(), value.trim_ascii()))
    }

    /// The value, if this is the attribute `name`.
    pub fn named(self, name: &str) -> Option<&'a str> {
        let rest = self.0.strip_prefix("a=")?.strip_prefix(name)?.trim_ascii();
        match rest.strip_prefix(':') {
            Some(value) => Some(value.trim_ascii_start()),
            None => rest.is_empty().then_some(rest),
        }
    }

    /// The letter, and what a relay reads of the value, must be well formed.
    pub fn check(self) -> Result<(), &'static str> {
        match self.0.as_bytes() {
            text if text.iter().any(|&c| c == 0 || c == b'\r') => Err("holds a NUL or a bare CR"),
            [b'm', b'=', ..] => media::read_media_line(self.value()).map(drop),
            [b'c', b'=', ..] => Address::read(&mut self.value().split_ascii_whitespace()).map(drop),
            [b'b', b'=', ..] => media::read_bandwidth(self.value()).map(drop),
            [b'a'..=b'z', b'=', ..] => match self.named("rtcp") {
                Some(value) => media::read_rtcp(value).map(drop),
                None => Ok(()),
            },
            text if text.trim_ascii().is_empty() => Ok(()),
            _ => Err("expected a small letter and ="),
        }
    }
}

impl Level {
    fn index(self) -> usize {
        match self {
            Self::Session => 0,
            Self::Media(index) => index + 1,
        }
    }
}

impl Sdp {
    pub fn parse(input: &[u8]) -> Result<Self, Error> {
        if input.len() > MAX_SIZE {
            return Err(Error::TooLong);
        }
        let mut buffer = String::with_capacity(input.len() + 256);
        let text = std::str::from_utf8(input);
        match text {
            Ok(text) => buffer.push_str(text),
            Err(_) => buffer.extend(input.iter().copied().map(char::from)),
        }
        let first = buffer.trim_ascii_start().lines().next();
        if first.map(str::trim_ascii_end) != Some("v=0") {
            return Err(Error::NoVersion);
        }
        let sections = split(&buffer)?;
        let sdp = Self {
            ending: match sections[0][0].ending {
                Ending::Lf => Ending::Lf,
                _ => Ending::CrLf,
            },
            is_latin1: text.is_err(),
            buffer,
            sections,
        };
        let lacking = sdp
            .all_media()
            .position(|m| m.port != 0 && m.address().is_none());
        lacking.map_or(Ok(sdp), |index| Err(Error::NoConnection(index + 1)))
    }

    pub fn media_count(&self) -> usize {
        self.sections.len() - 1
    }

    pub fn media(&self, index: usize) -> Media<'_> {
        Media::new(self, index)
    }

    pub fn all_media(&self) -> impl Iterator<Item = Media<'_>> {
        (0..self.media_count()).map(|index| self.media(index))
    }

    /// The session, then each media line.
    pub fn levels(&self) -> impl Iterator<Item = Level> + use<> {
        std::iter::once(Level::Session).chain((0..self.media_count()).map(Level::Media))
    }

    pub fn lines(&self, level: Level) -> impl Iterator<Item = Line<'_>> + Clone {
        self.sections[level.index()]
            .iter()
            .map(|span| line(&self.buffer, span))
    }

    /// The value of each attribute with this name.
    pub fn attributes<'a>(&'a self, level: Level, name: &str) -> impl Iterator<Item = &'a str> {
        self.lines(level).filter_map(move |line| line.named(name))
    }

    /// The bytes of a line as they are sent.
    pub fn bytes_of<'a>(&self, line: Line<'a>) -> impl Iterator<Item = u8> + use<'a> {
        let (latin1, utf8) = if self.is_latin1 {
            (line.0, "")
        } else {
            ("", line.0)
        };
        latin1.chars().map(|c| c as u8).chain(utf8.bytes())
    }

    /// Replaces the line at `place`. Like every new line, `text` must pass [`Line::check`].
    pub fn replace(&mut self, level: Level, place: usize, text: impl Display) {
        let new = self.store(text);
        let old = &mut self.sections[level.index()][place];
        (old.start, old.end) = (new.start, new.end);
    }

    pub fn insert(&mut self, level: Level, place: usize, text: impl Display) {
        let new = self.store(text);
        self.sections[level.index()].insert(place, new);
    }

    /// Adds a line after the last one that is not blank.
    pub fn push(&mut self, level: Level, text: impl Display) {
        let filled = self
            .lines(level)
            .enumerate()
            .filter(|(_, line)| !line.0.trim_ascii().is_empty());
        let place = filled.last().map_or(0, |(place, _)| place + 1);
        self.insert(level, place, text);
    }

    /// The `m=` line always stays.
    pub fn remove(&mut self, level: Level, mut is_unwanted: impl FnMut(Line<'_>) -> bool) {
        self.sections[level.index()].retain(|span| {
            let line = line(&self.buffer, span);
            line.kind() == b'm' || !is_unwanted(line)
        });
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.buffer.len() + 32);
        let mut spans = self.sections.iter().flatten().peekable();
        while let Some(span) = spans.next() {
            match line(&self.buffer, span) {
                line if self.is_latin1 => out.extend(self.bytes_of(line)),
                line => out.extend_from_slice(line.0.as_bytes()),
            }
            let is_unfinished = span.ending == Ending::None && spans.peek().is_some();
            out.extend_from_slice(
                match if is_unfinished {
                    self.ending
                } else {
                    span.ending
                } {
                    Ending::CrLf => b"\r\n",
                    Ending::Lf => b"\n",
                    Ending::None => b"",
                },
            );
        }
        out
    }

    fn store(&mut self, text: impl Display) -> Span {
        let start = self.buffer.len() as u32;
        write!(self.buffer, "{text}").expect("a string takes any text");
        Span {
            start,
            end: self.buffer.len() as u32,
            ending: self.ending,
        }
    }
}

fn line<'a>(buffer: &'a str, span: &Span) -> Line<'a> {
    Line(&buffer[span.start as usize..span.end as usize])
}

fn split(buffer: &str) -> Result<Vec<Vec<Span>>, Error> {
    let (mut sections, mut section) = (Vec::with_capacity(3), Vec::with_capacity(8));
    let mut start = 0;
    for (whole, number) in buffer.split_inclusive('\n').zip(1..) {
        let (text, ending) = match (whole.strip_suffix("\r\n"), whole.strip_suffix('\n')) {
            (Some(text), _) => (text, Ending::CrLf),
            (_, Some(text)) => (text, Ending::Lf),
            _ => (whole, Ending::None),
        };
        let is_second = text.starts_with("v=")
            && section
                .iter()
                .chain(sections.iter().flatten())
                .any(|span| line(buffer, span).kind() == b'v');
        let checked = if is_second {
            Err("a second description starts here")
        } else {
            Line(text).check()
        };
        checked.map_err(|why| Error::Line {
            number,
            start: text.chars().take(60).collect(),
            why,
        })?;
        if text.starts_with("m=") {
            if sections.len() == MAX_MEDIA {
                return Err(Error::TooManyMedia);
            }
            sections.push(std::mem::replace(&mut section, Vec::with_capacity(16)));
        }
        section.push(Span {
            start,
            end: start + text.len() as u32,
            ending,
        });
        start += whole.len() as u32;
    }
    sections.push(section);
    Ok(sections)
}
