//! Plays packets, changes of calls and timers in order of time.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use bgf_gateway::Offline;
use bgf_gateway::ia::{Command, ContextId, Event, RealmId, Request, StreamRef, TerminationId};
use indicatif::ProgressBar;

use super::calls::Call;
use super::network::Network;
use super::report::{CallReport, Happening, Report};
use super::{Inputs, Outputs};
use crate::document::Error;
use crate::failure::Failure;

/// Timers run this often between packets, or less in a gap so long that it would take many steps.
const TICK: Duration = Duration::from_millis(10);
const MAX_TICKS_IN_A_GAP: u32 = 1000;
/// Longer than fragments are kept, so that those left over are counted.
const AFTERMATH: Duration = Duration::from_secs(3);
const LONGEST_INPUT: Duration = Duration::from_secs(100 * 365 * 24 * 3600);
/// Further events are counted, and not listed.
const MAX_EVENTS: usize = 100_000;

struct Player<'a> {
    offline: Offline,
    calls: &'a [Call],
    realms: Vec<[RealmId; 2]>,
    /// (time, call, step), where the step after the last is the call's end.
    agenda: VecDeque<(Duration, usize, usize)>,
    live: Vec<Option<(ContextId, [TerminationId; 2])>>,
    call_of: HashMap<TerminationId, (usize, usize)>,
    outputs: &'a mut Outputs,
    report: Report,
    /// Stands for the time of the first packet, which is `first_time` in the captures.
    origin: Instant,
    first_time: Duration,
    elapsed: Duration,
}

pub fn play(
    network: &Network,
    calls: &[Call],
    inputs: &mut Inputs,
    outputs: &mut Outputs,
    resolve: bool,
    progress: &ProgressBar,
) -> Result<Report, Failure> {
    let origin = Instant::now();
    let offline = Offline::attached(&network.settings, &network.attachments, !resolve, origin)
        .map_err(|error| Failure::runtime(format!("no memory for the flow table: {error}")))?;
    let mut next = inputs.next_packet()?;
    let mut player = Player {
        offline,
        calls,
        realms: calls
            .iter()
            .map(|call| find_realms(call, network))
            .collect::<Result<_, _>>()?,
        agenda: agenda(calls),
        live: vec![None; calls.len()],
        call_of: HashMap::new(),
        outputs,
        report: Report::new(calls),
        origin,
        first_time: next
            .as_ref()
            .map_or(Duration::ZERO, |(_, first)| first.time),
        elapsed: Duration::ZERO,
    };
    while let Some((interface, captured)) = next {
        // A capture's clock may step back; ours may not.
        player.advance_to(
            captured
                .time
                .saturating_sub(player.first_time)
                .clamp(player.elapsed, LONGEST_INPUT),
        )?;
        let sent = player
            .offline
            .receive(interface, &captured.frame, player.now());
        player.record(sent)?;
        player.report.packets += 1;
        progress.inc(1);
        next = inputs.next_packet()?;
    }
    for call in 0..calls.len() {
        player.end(call)?;
    }
    player.offline.poll(player.now() + AFTERMATH);
    Ok(Report {
        totals: player.offline.totals(),
        duration: player.elapsed,
        ..player.report
    })
}

fn find_realms(call: &Call, network: &Network) -> Result<[RealmId; 2], Error> {
    let realms = &network.settings.realms;
    let [access, core] = call.realms.each_ref().map(|(name, place)| {
        let index = realms.iter().position(|realm| realm.name == *name);
        let cause =
            || format!("the configuration has no realm {name:?}; name one with realm = \"...\"");
        index
            .map(|index| RealmId(index as u16))
            .ok_or_else(|| Error {
                cause: cause(),
                ..place.clone()
            })
    });
    Ok([access?, core?])
}

fn agenda(calls: &[Call]) -> VecDeque<(Duration, usize, usize)> {
    let mut agenda = Vec::new();
    for (index, call) in calls.iter().enumerate() {
        let times = call.steps.iter().map(|step| step.at).chain(call.end);
        agenda.extend(times.enumerate().map(|(step, at)| (at, index, step)));
    }
    // A call that ends frees its ports for one that starts at that moment, wherever it is listed.
    let last_step = |call: usize| calls[call].steps.last().map(|step| step.at);
    agenda.sort_unstable_by_key(|&(at, call, step)| (at, Some(at) <= last_step(call), call, step));
    agenda.into()
}

impl Player<'_> {
    fn now(&self) -> Instant {
        self.origin + self.elapsed
    }

    fn advance_to(&mut self, time: Duration) -> Result<(), Failure> {
        let tick = TICK.max((time - self.elapsed) / MAX_TICKS_IN_A_GAP);
        loop {
            let step = self
                .agenda
                .pop_front_if(|(at, ..)| *at <= time.min(self.elapsed + tick));
            match step {
                Some((at, call, step)) => {
                    self.elapsed = at;
                    self.take_step(call, step)?;
                }
                None if self.elapsed + tick < time => self.elapsed += tick,
                None => break,
            }
            let sent = self.offline.poll(self.now());
            self.record(sent)?;
        }
        self.elapsed = time;
        Ok(())
    }

    fn take_step(&mut self, call: usize, step: usize) -> Result<(), Failure> {
        let Some(step) = self.calls[call].steps.get(step) else {
            return self.end(call);
        };
        let live = self.live[call];
        let commands = (0..2).filter_map(|side| {
            let streams = vec![step.streams[side]?];
            Some(match live {
                None => Command::Add {
                    realm: self.realms[call][side],
                    streams,
                },
                Some((_, ids)) => Command::Modify {
                    termination: ids[side],
                    streams,
                    remove: Vec::new(),
                },
            })
        });
        let request = Request {
            context: live.map(|(context, _)| context),
            commands: commands.collect(),
            ..Request::default()
        };
        let refused = |error| Error {
            cause: format!("the gateway refuses this: {error}"),
            ..step.place.clone()
        };
        let reply = self
            .offline
            .execute(&request, self.now())
            .map_err(refused)?;
        if live.is_none() {
            let terminations = [0, 1].map(|side| reply.results[side].termination);
            self.call_of
                .extend([0, 1].map(|side| (terminations[side], (call, side))));
            self.live[call] = Some((reply.context, terminations));
        }
        Ok(())
    }

    fn end(&mut self, call: usize) -> Result<(), Failure> {
        let Some((context, terminations)) = self.live[call].take() else {
            return Ok(());
        };
        let commands = terminations
            .map(|termination| Command::Subtract { termination })
            .into();
        let request = Request {
            context: Some(context),
            commands,
            ..Request::default()
        };
        let reply = self
            .offline
            .execute(&request, self.now())
            .map_err(Failure::runtime)?;
        let CallReport { sides, .. } = &mut self.report.calls[call];
        sides.extend(
            reply
                .results
                .into_iter()
                .flat_map(|outcome| outcome.reports),
        );
        Ok(())
    }

    fn record(&mut self, sent: Vec<bgf_gateway::Sent>) -> Result<(), Failure> {
        for event in self.offline.events.drain(..) {
            let (Event::MediaStopped(stream)
            | Event::MediaResumed(stream)
            | Event::Latched { stream, .. }) = event
            else {
                continue;
            };
            let StreamRef { termination, .. } = stream;
            let (call, side) = self.call_of[&termination];
            match self.report.events.len() < MAX_EVENTS {
                true => self.report.events.push(Happening {
                    at: self.elapsed,
                    call,
                    side,
                    event,
                }),
                false => self.report.events_left_out += 1,
            }
        }
        self.outputs.write(self.first_time + self.elapsed, sent)
    }
}
