//! Numbers with a unit: rates and times.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::{Error, Value};

const RATE_PREFIXES: [(&str, u64); 5] = [
    ("", 1),
    ("k", 1_000),
    ("m", 1_000_000),
    ("g", 1_000_000_000),
    ("t", 1_000_000_000_000),
];
const MICROSECONDS: [(&str, u64); 6] = [
    ("us", 1),
    ("ms", 1_000),
    ("s", 1_000_000),
    ("", 1_000_000),
    ("min", 60_000_000),
    ("h", 3_600_000_000),
];

impl Value<'_> {
    /// In bit/s, from `96000`, `"96 kbit/s"`, `"96k"` or `"1.5 Mbps"`.
    pub fn bit_rate<T>(&self, range: RangeInclusive<T>) -> Result<T, Error>
    where
        T: TryFrom<u64> + PartialOrd + Display,
    {
        let text = self.text()?;
        let bare = ["bit/s", "bps", "bit"]
            .iter()
            .find_map(|unit| text.strip_suffix(unit));
        scaled(bare.unwrap_or(&text), &RATE_PREFIXES)
            .and_then(|rate| T::try_from(rate).ok())
            .filter(|rate| range.contains(rate))
            .ok_or_else(|| {
                let (least, most) = range.into_inner();
                self.expected(format_args!(
                    "a rate from {least} to {most} bit/s, such as \"96 kbit/s\""
                ))
            })
    }

    /// From `30` (seconds), `"250 ms"`, `"1.5 s"`, `"10 min"` or `"2 h"`.
    pub fn duration(&self, range: RangeInclusive<Duration>) -> Result<Duration, Error> {
        scaled(&self.text()?, &MICROSECONDS)
            .map(Duration::from_micros)
            .filter(|duration| range.contains(duration))
            .ok_or_else(|| {
                let (least, most) = range.into_inner();
                self.expected(format_args!(
                    "a time from {least:?} to {most:?}, with the unit us, ms, s, min or h"
                ))
            })
    }
}

/// A decimal number times its unit, if that is a whole number.
fn scaled(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let number = text.trim_end_matches(|c: char| c.is_alphabetic() || c == ' ');
    let unit = text[number.len()..].trim();
    let (_, scale) = units.iter().find(|(name, _)| *name == unit)?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    let product = digits.checked_mul((*scale).into())?;
    let exact = product.is_multiple_of(divisor).then_some(product / divisor);
    exact?.try_into().ok()
}
