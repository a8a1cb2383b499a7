//! The streams that a call needs at the BGF (TS 183 048 table 5.2.1.1.1), and the Ia request that
//! gets there.

use std::num::NonZeroU32;
use std::time::Duration;

use bgf_gateway::ia::{
    self, Command, ContextId, Family, Latch, Local, Mode, Payload, Peak, Policing, StreamId,
    TerminationId,
};

use super::demand::Demand;
use super::{ACCESS, Call, Component, Context, Flow, SIDES, Side, Stream, opposite};
use crate::service::Action;
use crate::settings::{ReservationClass, Settings, TransportClass};

/// Two packets of Ethernet's size.
const LEAST_BURST_BYTES: u32 = 3000;
/// At a variable rate: the packets of a video frame come back to back.
const DEFAULT_TOLERANCE: Duration = Duration::from_millis(100);

const CLOSED: Policing = Policing {
    rate: 0,
    burst: 0,
    peak: None,
};

/// Each stream, as its access and its core termination have it.
#[derive(Clone, Debug, Default)]
pub struct Plan(Vec<[ia::Stream; 2]>);

impl Plan {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn get(&self, id: StreamId) -> Option<&[ia::Stream; 2]> {
        self.0.iter().find(|sides| sides[ACCESS].id == id)
    }

    /// This plan with the new streams of `goal`, closed: their ports can then be named to an A-RACF
    /// while nothing has changed for the user.
    pub fn with_new_streams_of(&self, goal: &Self) -> Self {
        let new = goal
            .0
            .iter()
            .filter(|sides| self.get(sides[ACCESS].id).is_none());
        let closed = new.map(|sides| {
            sides.map(|stream| ia::Stream {
                mode: Mode::Inactive,
                ..stream
            })
        });
        Self(self.0.iter().copied().chain(closed).collect())
    }

    /// Moves the latches of the streams that `installed` has.
    pub fn relatch(&mut self, installed: &Self) {
        for [access, _] in &mut self.0 {
            if access.latch == Latch::On && installed.get(access.id).is_some() {
                access.latch = Latch::Relatch;
            }
        }
    }

    /// Whether it opens a gate that `installed` has closed.
    pub fn commits(&self, installed: &Self) -> bool {
        self.0.iter().any(|goal| {
            let Some(old) = installed.get(goal[ACCESS].id) else {
                return false;
            };
            SIDES
                .into_iter()
                .any(|side| goal[side].mode.receives() && !old[side].mode.receives())
        })
    }
}

impl Call {
    pub fn plan(&self, settings: &Settings) -> Plan {
        let mut plan = Plan::default();
        if self.handling.bgf {
            plan.0.reserve_exact(self.streams().count());
            plan.0.extend(
                self.streams()
                    .map(|(c, stream)| self.sides(c, stream, settings)),
            );
        }
        plan
    }

    fn sides(
        &self,
        component: &Component,
        stream: &Stream,
        settings: &Settings,
    ) -> [ia::Stream; 2] {
        let profile = Profile::of(component, settings);
        let demand = |flow: &Flow| self.demand(component, stream, flow, settings);
        let media = stream.media.as_ref().map(demand);
        let is_rtp = stream.rtcp.is_some() || settings.media(component.media_type).rtcp;
        let implied = media.as_ref().filter(|_| is_rtp && stream.implies_rtcp());
        let rtcp = stream
            .rtcp
            .as_ref()
            .map(demand)
            .or(implied.map(|m| component.implied_rtcp(m)));
        let gates = media.map_or([false; 2], |media| media.gates);
        let is_watched = [Action::LossOfBearer, Action::RecoveryOfBearer]
            .into_iter()
            .any(|action| self.actions.contains(action));
        let silence = u32::try_from(settings.timers.media_timeout.as_millis()).unwrap_or(u32::MAX);

        SIDES.map(|side| {
            let remote = |flow: &Option<Flow>, side| flow.as_ref()?.remote(side);
            let family = if stream.is_ipv6[side] {
                Family::V6
            } else {
                Family::V4
            };
            let sender = remote(&stream.media, opposite(side)).filter(|_| self.napt);
            ia::Stream {
                id: StreamId(stream.id),
                local: if self.napt {
                    Local::Choose(family)
                } else {
                    Local::Transparent
                },
                mode: Mode::new(gates[opposite(side)], gates[side]),
                media: media.map_or_else(ia::Flow::default, |demand| {
                    profile.flow(&demand, side, remote(&stream.media, side))
                }),
                rtcp: rtcp
                    .map(|demand| profile.rtcp_flow(&demand, side, remote(&stream.rtcp, side))),
                rtcp_mux: stream.is_multiplexed(side),
                latch: if self.latches(side) {
                    Latch::On
                } else {
                    Latch::Off
                },
                follow_port: self.handling.follow_port && self.latches(side),
                source_address: sender
                    .filter(|sender| self.handling.keep_source_address && sender.family() == family)
                    .map(|sender| sender.address),
                source_port: sender
                    .filter(|_| self.handling.keep_source_port)
                    .map(|s| s.port),
                dscp: profile.transport.dscp,
                payload: if is_rtp {
                    Payload::Rtp { clock_rate: None }
                } else {
                    Payload::Opaque
                },
                silence_ms: NonZeroU32::new(silence).filter(|_| is_watched && gates[side]),
            }
        })
    }

    /// What turns `installed` into `goal`, unless they are the same.
    pub fn ia_request(&self, installed: &Plan, goal: &Plan) -> Option<ia::Request> {
        if goal.is_empty() {
            return self.subtraction();
        }
        let realms = self.realms()?;
        let is_gone = |id: &StreamId| goal.get(*id).is_none();
        let command = |side: Side| {
            let is_new = |stream: &ia::Stream| {
                installed
                    .get(stream.id)
                    .is_none_or(|old| old[side] != *stream)
            };
            let mut streams = Vec::with_capacity(goal.0.len());
            streams.extend(goal.0.iter().map(|sides| sides[side]).filter(is_new));
            let Some(context) = self.context else {
                let realm = realms[side];
                return Some(Command::Add { realm, streams });
            };
            let remove: Vec<_> = installed
                .0
                .iter()
                .map(|s| s[side].id)
                .filter(is_gone)
                .collect();
            (!streams.is_empty() || !remove.is_empty()).then(|| Command::Modify {
                termination: TerminationId(context.terminations[side]),
                streams,
                remove,
            })
        };
        let commands: Vec<_> = SIDES.into_iter().filter_map(command).collect();
        (!commands.is_empty()).then(|| ia::Request {
            context: self.context_id(),
            priority: Some(self.priority()),
            emergency: Some(self.emergency),
            commands,
        })
    }

    pub fn subtraction(&self) -> Option<ia::Request> {
        let subtract = |id| Command::Subtract {
            termination: TerminationId(id),
        };
        Some(ia::Request {
            commands: self.context?.terminations.map(subtract).into(),
            context: self.context_id(),
            ..ia::Request::default()
        })
    }

    pub fn context_id(&self) -> Option<ContextId> {
        self.context.map(|context| ContextId(context.id))
    }

    pub fn side_of(&self, termination: TerminationId) -> Option<Side> {
        self.context?
            .terminations
            .iter()
            .position(|&own| own == termination.0)
    }

    /// Notes the context and the ports that the gateway chose in order to hold `installed`.
    pub fn note_reply(&mut self, reply: &ia::Reply, installed: &Plan) {
        if installed.is_empty() {
            self.context = None;
        } else if let (None, [access, core]) = (self.context, &reply.results[..]) {
            self.context = Some(Context {
                id: reply.context.0,
                terminations: [access.termination.0, core.termination.0],
            });
        }
        for outcome in &reply.results {
            let Some(side) = self.side_of(outcome.termination) else {
                continue;
            };
            for binding in &outcome.bindings {
                if let Some(stream) = self.streams_mut().find(|s| s.id == binding.stream.0) {
                    stream.locals[side] = binding.local;
                }
            }
        }
    }
}

/// The marking and policing that a component's classes select.
struct Profile {
    transport: TransportClass,
    reservation: ReservationClass,
    burst: Duration,
}

impl Profile {
    fn of(component: &Component, settings: &Settings) -> Self {
        let media = settings.media(component.media_type);
        let transport = component
            .transport_class
            .and_then(|id| settings.transport_classes.get(&id));
        let reservation = component
            .reservation_class
            .and_then(|id| settings.reservation_classes.get(&id));
        Self {
            transport: *transport.unwrap_or(&media.transport),
            reservation: reservation.copied().unwrap_or_default(),
            burst: media.burst,
        }
    }

    fn flow(&self, demand: &Demand, side: Side, remote: Option<ia::Endpoint>) -> ia::Flow {
        let requested = demand.rates[side];
        let percent = u64::from(self.transport.sustained_percent);
        let sustained = (u64::from(requested) * percent / 100) as u32;
        let tolerance = self
            .reservation
            .tolerance
            .or((percent < 100).then_some(DEFAULT_TOLERANCE));
        let peak = NonZeroU32::new(requested)
            .zip(tolerance)
            .map(|(rate, tolerance)| Peak {
                rate,
                tolerance_us: tolerance.as_micros().try_into().unwrap_or(u32::MAX),
            });
        ia::Flow {
            remote,
            filter: demand.sources[side].into(),
            policing: self.transport.police.then(|| Policing {
                rate: sustained,
                burst: self
                    .reservation
                    .burst_bytes
                    .unwrap_or(self.burst_at(requested)),
                peak,
            }),
        }
    }

    /// The classes describe the media's traffic, so RTCP has a plain bucket. Modes do not gate it,
    /// so a rate of 0 does.
    fn rtcp_flow(&self, demand: &Demand, side: Side, remote: Option<ia::Endpoint>) -> ia::Flow {
        let rate = demand.rates[side];
        let bucket = self.transport.police.then(|| Policing {
            rate,
            burst: self.burst_at(rate),
            peak: None,
        });
        ia::Flow {
            remote,
            filter: demand.sources[side].into(),
            policing: if demand.gates[side] {
                bucket
            } else {
                Some(CLOSED)
            },
        }
    }

    fn burst_at(&self, rate: u32) -> u32 {
        let bytes = u64::from(rate).saturating_mul(self.burst.as_micros() as u64) / 8_000_000;
        u32::try_from(bytes)
            .unwrap_or(u32::MAX)
            .max(LEAST_BURST_BYTES)
    }
}
