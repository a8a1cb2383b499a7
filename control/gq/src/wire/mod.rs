//! The AVPs of TS 183 017 clause 7, to and from the SPDF's types. The node sees to those that
//! route a message.

mod address;
mod answer;
mod media;
mod notice;
mod request;

pub use answer::{cause_of, read_grant, status_of, write_grant};
pub use notice::{notice_command, read_notices, write_notice};
pub use request::{check_termination, read_reservation, write_reservation, write_termination};

use bgf_diameter::codec::{Avp, Fault};
use bgf_spdf::limits::{MAX_PRIORITY, MAX_TEXT};

/// Adds to a list that may hold at most `limit` items.
fn push<T>(
    list: &mut Vec<T>,
    limit: usize,
    avp: &Avp<'_>,
    read: impl FnOnce(&Avp<'_>) -> Result<T, Fault>,
) -> Result<(), Fault> {
    if list.len() == limit {
        return Err(avp.too_many(limit));
    }
    list.push(read(avp)?);
    Ok(())
}

fn short<'a, 'b>(avp: &'b Avp<'a>) -> Result<&'b Avp<'a>, Fault> {
    match avp.data.len() {
        0..=MAX_TEXT => Ok(avp),
        _ => Err(avp.invalid(format_args!("is longer than {MAX_TEXT} bytes"))),
    }
}

fn priority(avp: &Avp<'_>) -> Result<u8, Fault> {
    avp.value(|number| u8::try_from(number).ok().filter(|n| *n <= MAX_PRIORITY))
}
