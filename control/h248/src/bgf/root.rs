//! Commands in the null context, which are about the gateway as a whole.

use std::time::Duration;

use super::Bgf;
use super::action::{Action, Scope, excuse};
use super::command::{Command, check_descriptors};
use super::events::{check_parameters, parameter};
use crate::fault::{self, Fault, PACKAGES, Result};
use crate::media::number;
use crate::text::{Item, Token, Writer};
use crate::transactions::Asker;

/// The unit of it/ito's time (H.248.14).
const MIT_UNIT: Duration = Duration::from_millis(10);

/// What a controller may set of the root package (H.248.1 E.2). They are estimates of each end's
/// pace, which our own timers do without.
const TIMERS: [&str; 4] = [
    "root/normalMGExecutionTime",
    "root/normalMGCExecutionTime",
    "root/MGProvisionalResponseTimerValue",
    "root/MGCProvisionalResponseTimerValue",
];

fn check_timers(media: Item) -> Result<()> {
    check_descriptors(media, &[Token::TerminationState])?;
    for item in media.children().flat_map(Item::children) {
        if !TIMERS.iter().any(|name| item.is_named(name)) {
            let kind = "settable property of ROOT";
            return Err(Fault::unknown(item.name(), kind, fault::NO_SUCH_PROPERTY));
        }
        number::<u32>(item)?;
    }
    Ok(())
}

pub fn write_packages(out: &mut Writer) {
    out.token(Token::Packages).open();
    for (name, version) in PACKAGES {
        out.name(name).more("-").digits(version);
    }
    out.close();
}

impl Bgf {
    pub(super) fn outside_contexts(
        &mut self,
        asker: Asker,
        action: &Action,
        scope: &mut Scope,
    ) -> Result<()> {
        if action.commands.is_empty() {
            return Err(Fault::new(
                fault::ILLEGAL_ACTION,
                "the null context has no properties",
            ));
        }
        for &command in &action.commands {
            let outcome = self.on_root(asker, command, scope);
            excuse(command, outcome, scope)?;
        }
        Ok(())
    }

    fn on_root(&mut self, asker: Asker, command: Command, scope: &mut Scope) -> Result<()> {
        match (command.verb, command.is_on_root()) {
            (Token::AuditValue, true) => return self.audit_root(command, scope),
            (Token::Modify, true) => {
                command.check_descriptors(&[Token::Media, Token::Events, Token::Audit])?;
                command
                    .item
                    .child(Token::Media)
                    .map_or(Ok(()), check_timers)?;
                command
                    .item
                    .child(Token::Events)
                    .map_or(Ok(()), |events| self.set_inactivity(events))?;
            }
            (Token::ServiceChange, true) => {
                self.controller_changes(asker.peer, command.item, scope.now)?
            }
            (Token::Add | Token::Subtract, false) => {
                return Err(Fault::new(
                    fault::ILLEGAL_ACTION,
                    format_args!("{} needs a context", command.item.name()),
                ));
            }
            // No termination of ours lives outside a context.
            _ => return Err(command.missed(self.calls.exists(command.pattern()?))),
        }
        command.echo(scope.out());
        Ok(())
    }

    fn set_inactivity(&mut self, events: Item) -> Result<()> {
        let mut inactivity = None;
        for event in events.children() {
            if !event.is_named("it/ito") {
                return Err(Fault::unknown(
                    event.name(),
                    "event of ROOT",
                    fault::NO_SUCH_EVENT,
                ));
            }
            check_parameters(event, &["mit"])?;
            let units = parameter(event, "mit")
                .map(number::<u16>)
                .transpose()?
                .filter(|&units| units > 0);
            let time = units.map_or(self.transactions.node.heartbeat, |units| {
                MIT_UNIT * units.into()
            });
            inactivity = Some((number(events)?, time));
        }
        self.association.inactivity = inactivity;
        Ok(())
    }

    fn audit_root(&self, command: Command, scope: &mut Scope) -> Result<()> {
        command.check_descriptors(&[Token::Audit])?;
        let audit = command.audit()?;
        let free = audit.media.then(|| scope.gateway.free_ports());
        let out = command.echo(scope.out()).open();
        if let Some(free) = free {
            let most = self.calls.table.len() + free.iter().sum::<usize>() / 4;
            out.token(Token::Media)
                .open()
                .token(Token::TerminationState)
                .open();
            out.token(Token::ServiceStates).keyword(Token::InService);
            out.name("root/maxNumberOfContexts").number(most.max(1));
            out.name("root/maxTerminationsPerContext").number(2);
            out.name("bgf/realms").value("\"");
            let realms = self.calls.realms.iter().zip(free).zip(&self.calls.links_up);
            for (place, ((realm, free), is_up)) in realms
                .filter(|((it, _), _)| !it.addresses.is_empty())
                .enumerate()
            {
                out.more(if place == 0 { "" } else { " " })
                    .more(&realm.name)
                    .more(":")
                    .digits(free / 2);
                out.more(if *is_up { ":up" } else { ":down" });
            }
            out.more("\"").close().close();
        }
        match self.association.inactivity {
            _ if !audit.events => {}
            None => out.empty(Token::Events),
            Some((request, time)) => {
                out.token(Token::Events).number(request).open();
                let units = time.as_millis() / MIT_UNIT.as_millis();
                out.name("it/ito").open().name("mit").number(units);
                out.close().close();
            }
        }
        if audit.packages {
            write_packages(out);
        }
        out.close_or_omit();
        Ok(())
    }
}
