//! A table whose keys are known.

use std::borrow::Cow;
use std::fmt::Display;

use toml::de::DeTable;

use super::{Document, Error, Value};

#[derive(Debug)]
pub struct Table<'a> {
    pub(super) document: &'a Document,
    /// Empty for the top level.
    pub(super) key: String,
    /// Absent for the top level, which stands on no line.
    pub(super) offset: Option<usize>,
    pub(super) entries: Cow<'a, DeTable<'a>>,
}

impl<'a> Table<'a> {
    pub(super) fn root(
        document: &'a Document,
        entries: DeTable<'a>,
        keys: &[&str],
    ) -> Result<Self, Error> {
        let table = Self {
            document,
            key: String::new(),
            offset: None,
            entries: Cow::Owned(entries),
        };
        table.holding_only(keys)
    }

    pub(super) fn holding_only(self, keys: &[&str]) -> Result<Self, Error> {
        let unknown = self
            .entries
            .keys()
            .filter(|key| !keys.contains(&key.get_ref().as_ref()))
            .min_by_key(|key| key.span().start);
        let Some(unknown) = unknown else {
            return Ok(self);
        };
        let name = unknown.get_ref();
        let cause = match closest(name, keys) {
            Some(meant) => format!("unknown key; did you mean `{meant}`?"),
            None => format!("unknown key; expected one of: {}", keys.join(", ")),
        };
        let offset = Some(unknown.span().start);
        Err(self.document.error(offset, &self.path_to(name), cause))
    }

    pub fn get(&self, key: &str) -> Option<Value<'_>> {
        let value = self.entries.get(key)?;
        Some(Value::new(self.document, self.path_to(key), value))
    }

    pub fn require(&self, key: &str) -> Result<Value<'_>, Error> {
        self.get(key).ok_or_else(|| self.error(key, "is missing"))
    }

    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value<'_>) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// Overwrites `target`, which holds the default, if the key is there.
    pub fn set<T>(
        &self,
        target: &mut T,
        key: &str,
        read: impl FnOnce(&Value<'_>) -> Result<T, Error>,
    ) -> Result<(), Error> {
        if let Some(value) = self.optional(key, read)? {
            *target = value;
        }
        Ok(())
    }

    /// The items of a list, which is empty when absent.
    pub fn list(&self, key: &str) -> Vec<Value<'_>> {
        self.get(key).map_or_else(Vec::new, |value| value.list())
    }

    /// The section `[key]`, which may hold only `keys`.
    pub fn section(&self, key: &str, keys: &[&str]) -> Result<Option<Table<'_>>, Error> {
        self.get(key).map(|value| value.table(keys)).transpose()
    }

    /// Each section `[[key]]`, which may hold only `keys`.
    pub fn sections(&self, key: &str, keys: &[&str], most: usize) -> Result<Vec<Table<'_>>, Error> {
        let items = self.list(key);
        if let Some(extra) = items.get(most) {
            return Err(extra.error(format!("there can be at most {most} of these")));
        }
        items.iter().map(|item| item.table(keys)).collect()
    }

    /// An error on the line of `key`, or on the table's first line if the key is absent.
    pub fn error(&self, key: &str, cause: impl Display) -> Error {
        match self.get(key) {
            Some(value) => value.error(cause),
            None => self.document.error(self.offset, &self.path_to(key), cause),
        }
    }

    fn path_to(&self, key: &str) -> String {
        match self.key.as_str() {
            "" => key.to_owned(),
            section => format!("{section}.{key}"),
        }
    }
}

fn closest<'k>(typed: &str, keys: &[&'k str]) -> Option<&'k str> {
    let typed: String = typed.to_lowercase().chars().take(64).collect();
    keys.iter()
        .map(|key| (strsim::damerau_levenshtein(&typed, key), *key))
        .filter(|(distance, _)| *distance <= 2)
        .min()
        .map(|(_, key)| key)
}
