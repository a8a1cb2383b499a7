//! The file of calls: each with two sides, and what changes when.

use std::time::Duration;

use bgf_gateway::ia::Stream;

use super::side::{self, Side};
use crate::document::{Document, Error, Table, Value};

pub const SIDES: [&str; 2] = ["access", "core"];
const MAX_CALLS: usize = 1_000_000;
const MAX_CHANGES: usize = 10_000;
const LATEST: Duration = Duration::from_secs(366 * 24 * 3600);

pub struct Call {
    pub name: String,
    /// By side; each with the place that an error about it should name.
    pub realms: [(String, Error); 2],
    /// In order of time. The first sets the call up.
    pub steps: Vec<Step>,
    pub end: Option<Duration>,
}

pub struct Step {
    /// From the first packet of the input.
    pub at: Duration,
    /// The sides that it sets.
    pub streams: [Option<Stream>; 2],
    /// Where it stands in the file; the cause is to be filled in.
    pub place: Error,
}

pub fn read(document: &Document) -> Result<Vec<Call>, Error> {
    let root = document.root(&["call"])?;
    let sections = root.sections(
        "call",
        &["name", "start", "end", "access", "core", "change"],
        MAX_CALLS,
    )?;
    if sections.is_empty() {
        return Err(root.error("call", "there is no [[call]]"));
    }
    (1..)
        .zip(&sections)
        .map(|(number, section)| read_call(number, section))
        .collect()
}

fn read_call(number: usize, section: &Table) -> Result<Call, Error> {
    let time = |table: &Table, key, earliest| {
        table.optional(key, |value| value.duration(earliest..=LATEST))
    };
    let mut at = time(section, "start", Duration::ZERO)?.unwrap_or_default();
    let keys = [side::KEYS, &["realm"]].concat();
    let first = |name: &str| {
        let value = section.require(name)?;
        let table = value.table(&keys)?;
        let realm = table
            .optional("realm", |value| value.name())?
            .unwrap_or_else(|| name.into());
        Ok::<_, Error>((Side::read(&table)?, (realm, table.error("realm", ""))))
    };
    let ((access, access_realm), (core, core_realm)) = (first(SIDES[0])?, first(SIDES[1])?);
    let mut sides = [access, core];
    let streams = sides.each_ref().map(|side| Some(side.stream()));
    let mut steps = vec![Step {
        at,
        streams,
        place: section.error("access", ""),
    }];

    for change in section.sections("change", &["at", "access", "core"], MAX_CHANGES)? {
        at = change.require("at")?.duration(at..=LATEST)?;
        let mut streams = [None; 2];
        for ((name, side), stream) in SIDES.into_iter().zip(&mut sides).zip(&mut streams) {
            if let Some(table) = change.section(name, side::KEYS)? {
                side.change(&table)?;
                *stream = Some(side.stream());
            }
        }
        steps.push(Step {
            at,
            streams,
            place: change.error("at", ""),
        });
    }
    Ok(Call {
        name: section
            .optional("name", label)?
            .unwrap_or_else(|| number.to_string()),
        realms: [access_realm, core_realm],
        steps,
        end: time(section, "end", at)?,
    })
}

/// In any script, since it is only ever printed.
fn label(value: &Value) -> Result<String, Error> {
    let label = value
        .verbatim()
        .map(|text| text.trim().to_owned())
        .or_else(|_| value.text())?;
    match label.is_empty() || label.len() > 255 || label.contains(char::is_control) {
        true => Err(value.expected("1 to 255 bytes of text, with no control characters")),
        false => Ok(label),
    }
}
