//! The outline of a command: its verb, its termination, and what its reply is to hold.

use crate::fault::{self, Fault, Result};
use crate::media::statistics;
use crate::name::{Field, Pattern, echoed, is_root};
use crate::text::{Item, Token, Writer};

#[derive(Clone, Copy)]
pub struct Command<'a> {
    pub verb: Token,
    /// `O-`: its failure does not stop the transaction.
    pub is_optional: bool,
    /// `W-`: one reply for all that match.
    pub is_summed: bool,
    pub item: Item<'a>,
}

/// What an Audit descriptor asks for. A request for one property gets its whole descriptor.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Audit {
    pub media: bool,
    pub events: bool,
    pub signals: bool,
    pub statistics: bool,
    pub packages: bool,
}

impl<'a> Command<'a> {
    pub fn read(item: Item<'a>) -> Result<Self> {
        let mut word = item.name();
        let [is_optional, is_summed] = [["O-", "o-"], ["W-", "w-"]].map(|marks| {
            let rest = marks.iter().find_map(|mark| word.strip_prefix(mark));
            word = rest.unwrap_or(word);
            rest.is_some()
        });
        use Token::{Add, AuditValue, Modify, ServiceChange, Subtract};
        let Some(verb @ (Add | AuditValue | Modify | ServiceChange | Subtract)) = Token::of(word)
        else {
            return Err(Fault::new(
                fault::UNKNOWN_COMMAND,
                format_args!("{word} is not supported"),
            ));
        };
        if item.value().is_empty() {
            return Err(Fault::new(
                fault::SYNTAX_IN_COMMAND,
                format_args!("{word} names no termination"),
            ));
        }
        Ok(Self {
            verb,
            is_optional,
            is_summed,
            item,
        })
    }

    pub fn changes(self) -> bool {
        matches!(self.verb, Token::Add | Token::Modify)
    }

    pub fn is_on_root(self) -> bool {
        is_root(self.item.value())
    }

    pub fn pattern(self) -> Result<Pattern<'a>> {
        let (verb, name) = (self.item.name(), self.item.value());
        if self.is_on_root() || self.verb == Token::ServiceChange {
            return Err(Fault::new(
                fault::NOT_ON_THIS_TERMINATION,
                format_args!("{verb} = {name} is not possible here"),
            ));
        }
        let unknown = format_args!("no termination {name}; ids are ip/GROUP/REALM/NUMBER");
        Pattern::parse(name).ok_or_else(|| Fault::new(fault::UNKNOWN_TERMINATION, unknown))
    }

    /// For a command that finds no termination.
    pub fn missed(self, is_elsewhere: bool) -> Fault {
        let name = self.item.value();
        match Pattern::parse(name).map(|pattern| pattern.number) {
            _ if is_elsewhere => Fault::new(
                fault::NOT_IN_CONTEXT,
                format_args!("{name} is in another context"),
            ),
            Some(Field::Is(_)) => Fault::new(
                fault::UNKNOWN_TERMINATION,
                format_args!("no termination {name}"),
            ),
            Some(Field::Choose) => Fault::new(
                fault::INCORRECT_IDENTIFIER,
                format_args!("only Add can choose {name}"),
            ),
            _ => Fault::new(fault::NO_MATCH, format_args!("nothing matches {name}")),
        }
    }

    /// Fails on a descriptor that is not among `allowed`, or stands twice.
    pub fn check_descriptors(self, allowed: &[Token]) -> Result<()> {
        check_descriptors(self.item, allowed)
    }

    pub fn audit(self) -> Result<Audit> {
        let Some(descriptor) = self.item.child(Token::Audit) else {
            return Ok(Audit {
                statistics: self.verb == Token::Subtract,
                ..Audit::default()
            });
        };
        let mut audit = Audit::default();
        for item in descriptor.children() {
            match item.token() {
                Some(Token::Media) => audit.media = true,
                Some(Token::Events) => audit.events = true,
                Some(Token::Signals) => audit.signals = true,
                Some(Token::Packages) => audit.packages = true,
                Some(Token::Statistics) => {}
                // There is never anything in these.
                Some(
                    Token::DigitMap
                    | Token::EventBuffer
                    | Token::Modem
                    | Token::Mux
                    | Token::ObservedEvents,
                ) => {}
                _ => return Err(Fault::descriptor(item, "Audit")),
            }
            for asked in item.walk().filter(|item| item.is(Token::Statistics)) {
                audit.statistics = true;
                check_statistics(asked)?;
            }
        }
        Ok(audit)
    }

    /// Starts a reply that names the termination as the request did.
    pub fn echo(self, out: &mut Writer) -> &mut Writer {
        out.token(self.verb).value(echoed(self.item.value()))
    }
}

pub fn check_descriptors(holder: Item, allowed: &[Token]) -> Result<()> {
    let mut seen = 0u32;
    for item in holder.children() {
        let (name, place) = (item.name(), holder.name());
        let bit = match (
            allowed.iter().position(|&token| item.is(token)),
            item.token(),
        ) {
            (Some(position), _) => 1 << position,
            (
                None,
                Some(
                    Token::Media
                    | Token::Events
                    | Token::Signals
                    | Token::Audit
                    | Token::Local
                    | Token::Remote,
                ),
            ) => {
                return Err(Fault::new(
                    fault::ILLEGAL_DESCRIPTOR,
                    format_args!("{name} cannot stand in {place}"),
                ));
            }
            (None, _) => return Err(Fault::descriptor(item, place)),
        };
        if seen & bit != 0 && !item.is(Token::Stream) {
            return Err(Fault::new(
                fault::DESCRIPTOR_TWICE,
                format_args!("{name} stands twice in {place}"),
            ));
        }
        seen |= bit;
    }
    Ok(())
}

/// All statistics are always kept, so it is enough that they exist.
pub fn check_statistics(descriptor: Item) -> Result<()> {
    let is_covered = |asked: Item, own: &str| {
        let (package, _) = own.split_once('/').unwrap_or_default();
        asked.is_named(own)
            || asked
                .name()
                .strip_suffix("/*")
                .is_some_and(|it| it == "*" || it.eq_ignore_ascii_case(package))
    };
    match descriptor.children().find(|&asked| {
        !statistics::STANDARD
            .iter()
            .any(|own| is_covered(asked, own))
    }) {
        Some(item) => Err(Fault::unknown(
            item.name(),
            "statistic",
            fault::NO_SUCH_STATISTIC,
        )),
        None => Ok(()),
    }
}
