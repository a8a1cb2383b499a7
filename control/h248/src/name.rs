//! Termination ids, `ip/GROUP/REALM/NUMBER`, and their wildcards.

use crate::text::Writer;

pub const ROOT: &str = "ROOT";

pub fn is_root(text: &str) -> bool {
    text.eq_ignore_ascii_case(ROOT)
}

/// A peer's name for a termination, if a reply can carry it.
pub fn echoed(name: &str) -> &str {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/*$_-.@".contains(&byte);
    if (1..=128).contains(&name.len()) && name.bytes().all(is_plain) {
        name
    } else {
        "*"
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field<T> {
    Choose,
    All,
    Is(T),
}

impl<'a> Field<&'a str> {
    fn of(text: &'a str) -> Self {
        match text {
            "$" => Self::Choose,
            "*" => Self::All,
            _ => Self::Is(text),
        }
    }

    fn parse<T: std::str::FromStr>(self) -> Option<Field<T>> {
        Some(match self {
            Self::Choose => Field::Choose,
            Self::All => Field::All,
            Self::Is(text) => Field::Is(text.parse().ok()?),
        })
    }
}

impl<T> Field<T> {
    fn admits(self, holds: impl FnOnce(T) -> bool) -> bool {
        match self {
            Self::Choose => false,
            Self::All => true,
            Self::Is(own) => holds(own),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pattern<'a> {
    pub group: Field<u16>,
    pub realm: Field<&'a str>,
    pub number: Field<u32>,
}

impl<'a> Pattern<'a> {
    /// A wildcard at the end stands for all the fields that are left.
    pub fn parse(text: &'a str) -> Option<Self> {
        let mut given = text.split('/').map(Field::of);
        let mut fields = [given.next()?; 4];
        for place in 1..4 {
            let wildcard = Some(fields[place - 1]).filter(|last| !matches!(last, Field::Is(_)));
            fields[place] = given.next().or(wildcard)?;
        }
        let [kind, group, realm, number] = fields;
        let is_other_kind = matches!(kind, Field::Is(kind) if !kind.eq_ignore_ascii_case("ip"));
        if is_other_kind || given.next().is_some() {
            return None;
        }
        Some(Self {
            group: group.parse()?,
            realm,
            number: number.parse()?,
        })
    }

    pub fn matches(self, name: Name) -> bool {
        self.number.admits(|number| number == name.number)
            && self.group.admits(|group| group == name.group)
            && self
                .realm
                .admits(|realm| realm.eq_ignore_ascii_case(name.realm))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Name<'a> {
    pub group: u16,
    pub realm: &'a str,
    pub number: u32,
}

impl Name<'_> {
    /// As the value of a command.
    pub fn write(self, out: &mut Writer) -> &mut Writer {
        out.value("ip/")
            .digits(self.group)
            .more("/")
            .more(self.realm)
            .more("/")
            .digits(self.number)
    }
}
