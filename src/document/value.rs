//! One value, read as the type that its key calls for.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use toml::Spanned;
use toml::de::DeValue;

use super::{Document, Error, Table};

const MAX_NAME_LENGTH: usize = 255;

#[derive(Clone, Debug)]
pub struct Value<'a> {
    document: &'a Document,
    key: String,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub(super) fn new(
        document: &'a Document,
        key: String,
        value: &'a Spanned<DeValue<'a>>,
    ) -> Self {
        Self {
            document,
            key,
            value,
        }
    }

    pub fn error(&self, cause: impl Display) -> Error {
        let offset = Some(self.value.span().start);
        self.document.error(offset, &self.key, cause)
    }

    /// The error "expected `what`, found" this value.
    pub fn expected(&self, what: impl Display) -> Error {
        self.error(format!("expected {what}, found {}", self.shown()))
    }

    fn shown(&self) -> String {
        match self.value.get_ref() {
            DeValue::String(text) => format!("{text:?}"),
            DeValue::Array(_) => "a list".to_owned(),
            DeValue::Table(_) => "a table".to_owned(),
            _ => self.document.text[self.value.span()].to_owned(),
        }
    }

    /// A string exactly as written.
    pub fn verbatim(&self) -> Result<&'a str, Error> {
        let text = self.value.get_ref().as_str();
        text.ok_or_else(|| self.expected("a string in quotes"))
    }

    /// A string, number or boolean in lower case, without the spaces at its ends and around its
    /// punctuation. A space between two letters or digits stays, so that `1 0` is never ten.
    pub fn text(&self) -> Result<String, Error> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(tidy(text)),
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                .map(|number| number.to_string())
                .map_err(|_| self.error("is too large")),
            DeValue::Float(number) => Ok(number.as_str().to_owned()),
            DeValue::Boolean(truth) => Ok(truth.to_string()),
            _ => Err(self.expected("a single value")),
        }
    }

    /// A name that is safe in a log line, a metric's label and an H.248 termination id.
    pub fn name(&self) -> Result<String, Error> {
        let name = self.text()?;
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if (1..=MAX_NAME_LENGTH).contains(&name.len()) && name.chars().all(allowed) {
            return Ok(name);
        }
        Err(self.expected(format_args!(
            "a name of 1 to {MAX_NAME_LENGTH} ASCII letters, digits, dots, hyphens and underscores"
        )))
    }

    /// A path; a relative one starts at the document.
    pub fn path(&self) -> Result<PathBuf, Error> {
        match self.verbatim()? {
            "" => Err(self.expected("a path")),
            path => Ok(self
                .document
                .path
                .parent()
                .unwrap_or(Path::new(""))
                .join(path)),
        }
    }

    /// [`Self::text`] parsed by a type whose error says what it expects.
    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, Error> {
        let parsed = self.text()?.parse();
        parsed.map_err(|cause| self.error(format!("{cause}, found {}", self.shown())))
    }

    /// [`Self::text`] parsed, with `what` to describe a good value.
    pub fn parse_as<T: FromStr>(&self, what: &str) -> Result<T, Error> {
        self.text()?.parse().map_err(|_| self.expected(what))
    }

    pub fn integer<T>(&self, range: RangeInclusive<T>) -> Result<T, Error>
    where
        T: FromStr + PartialOrd + Display,
    {
        let number = self.text()?.parse().ok();
        number.filter(|n| range.contains(n)).ok_or_else(|| {
            let (least, most) = range.into_inner();
            self.expected(format_args!("a whole number from {least} to {most}"))
        })
    }

    pub fn boolean(&self) -> Result<bool, Error> {
        self.choice(&[("true", true), ("false", false)])
    }

    /// One of some words, in which hyphens, underscores and spaces are the same.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Error> {
        let plain = |word: &str| word.replace(['_', ' '], "-");
        let text = plain(&self.text()?);
        let chosen = choices.iter().find(|(word, _)| plain(word) == text);
        chosen.map(|(_, choice)| *choice).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
            self.expected(format_args!("one of {}", words.join(", ")))
        })
    }

    /// The place of this name among `names`, which are those of the sections `[[section]]`.
    pub fn reference<'n>(
        &self,
        section: &str,
        names: impl IntoIterator<Item = &'n str> + Clone,
    ) -> Result<usize, Error> {
        let name = self.text()?;
        let place = names.clone().into_iter().position(|known| known == name);
        place.ok_or_else(|| {
            let known: Vec<_> = names.into_iter().take(16).collect();
            self.error(match known.as_slice() {
                [] => format!("{name:?} names nothing: there is no [[{section}]]"),
                _ => format!(
                    "no [[{section}]] is named {name:?}; found {}",
                    known.join(", ")
                ),
            })
        })
    }

    /// The items of a list. A value that is no list counts as a list of one.
    pub fn list(&self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(items) => items
                .iter()
                .map(|item| Self::new(self.document, self.key.clone(), item))
                .collect(),
            _ => vec![self.clone()],
        }
    }

    /// A table that may hold only `keys`.
    pub fn table(&self, keys: &[&str]) -> Result<Table<'a>, Error> {
        let entries = self.value.get_ref().as_table();
        let table = Table {
            document: self.document,
            key: self.key.clone(),
            offset: Some(self.value.span().start),
            entries: Cow::Borrowed(entries.ok_or_else(|| self.expected("a table"))?),
        };
        table.holding_only(keys)
    }

    /// The entries of a table whose keys the user chooses, each key tidied as [`Self::text`] is.
    pub fn entries(&self) -> Result<Vec<(String, Self)>, Error> {
        let table = self.value.get_ref().as_table();
        let entries = table.ok_or_else(|| self.expected("a table"))?.iter();
        let entry = |(key, value): (&Spanned<Cow<'_, str>>, _)| {
            let value = Self::new(self.document, self.key.clone(), value);
            (tidy(key.get_ref()), value)
        };
        Ok(entries.map(entry).collect())
    }
}

fn tidy(text: &str) -> String {
    let mut tidied = String::with_capacity(text.len());
    for word in text.split_whitespace() {
        if tidied.ends_with(char::is_alphanumeric) && word.starts_with(char::is_alphanumeric) {
            tidied.push(' ');
        }
        tidied.push_str(word);
    }
    tidied.to_lowercase()
}
