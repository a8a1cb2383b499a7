//! What a replay counted, for people and as JSON.

use std::fmt;
use std::time::Duration;

use bgf_dataplane::counters::Totals;
use bgf_gateway::ia::{Component, Event, FlowReport, StreamReport};
use serde_json::{Map, Value, json};

use super::calls::{Call, SIDES};

/// Of calls, and of events. The JSON has them all.
const LISTED: usize = 20;

#[derive(Default)]
pub struct Report {
    pub(super) packets: u64,
    pub(super) duration: Duration,
    pub(super) totals: Totals,
    pub(super) calls: Vec<CallReport>,
    pub(super) events: Vec<Happening>,
    pub(super) events_left_out: u64,
}

pub(super) struct CallReport {
    name: String,
    /// Empty if the input ended before the call began.
    pub sides: Vec<StreamReport>,
}

pub(super) struct Happening {
    pub at: Duration,
    pub call: usize,
    pub side: usize,
    pub event: Event,
}

impl Report {
    pub(super) fn new(calls: &[Call]) -> Self {
        let calls = calls
            .iter()
            .map(|call| CallReport {
                name: call.name.clone(),
                sides: Vec::new(),
            })
            .collect();
        Self {
            calls,
            ..Self::default()
        }
    }

    pub fn json(&self) -> Value {
        let dropped: Map<_, _> = self
            .totals
            .drops()
            .map(|(reason, count)| (reason.name().into(), count.into()))
            .collect();
        let calls = self.calls.iter().map(|call| {
            let sides = SIDES
                .iter()
                .zip(&call.sides)
                .map(|(name, side)| (name.to_string(), side_json(side)));
            Value::Object(
                sides
                    .chain([("name".into(), call.name.as_str().into())])
                    .collect(),
            )
        });
        let events = self.events.iter().map(|happening| {
            let (kind, source) = happening.describe();
            let (call, side) = (&self.calls[happening.call].name, SIDES[happening.side]);
            json!({ "seconds": happening.at.as_secs_f64(), "call": call, "side": side, "event": kind, "source": source })
        });
        json!({
            "packets": self.packets,
            "seconds": self.duration.as_secs_f64(),
            "forwarded": self.totals.forwarded,
            "dropped": dropped,
            "calls": calls.collect::<Value>(),
            "events": events.collect::<Value>(),
            "events_left_out": self.events_left_out,
        })
    }
}

fn side_json(side: &StreamReport) -> Value {
    let flow = |flow: &FlowReport| {
        json!({
            "received": { "packets": flow.received.packets, "octets": flow.received.octets },
            "sent": { "packets": flow.sent.packets, "octets": flow.sent.octets },
            "dropped": {
                "gate_closed": flow.dropped.gate_closed,
                "source_filtered": flow.dropped.source_filtered,
                "policed": flow.dropped.policed,
                "undeliverable": flow.dropped.undeliverable,
            },
            "latched": flow.latched.map(|source| source.to_string()),
        })
    };
    let quality = side.quality.map(|quality| {
        json!({
            "ssrc": quality.ssrc,
            "expected": quality.expected,
            "lost": quality.lost,
            "reordered": quality.reordered,
            "jitter_ms": quality.jitter.map(|jitter| jitter.as_micros() as f64 / 1000.0),
        })
    });
    json!({ "media": flow(&side.media), "rtcp": flow(&side.rtcp), "quality": quality })
}

impl Happening {
    fn describe(&self) -> (&'static str, Option<String>) {
        match self.event {
            Event::Latched {
                component: Component::Media,
                source,
                ..
            } => ("media_latched", Some(source.to_string())),
            Event::Latched { source, .. } => ("rtcp_latched", Some(source.to_string())),
            Event::MediaStopped(_) => ("media_stopped", None),
            _ => ("media_resumed", None),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (seconds, totals) = (self.duration.as_secs_f64(), &self.totals);
        writeln!(
            f,
            "{} packets in {seconds:.3} s: {} forwarded, {} dropped",
            self.packets,
            totals.forwarded,
            totals.all_dropped()
        )?;
        for (reason, count) in totals.drops().filter(|(_, count)| *count > 0) {
            writeln!(f, "  {count:>10}  {}", reason.name())?;
        }
        writeln!(
            f,
            "\n{:<12} {:<7} {:>9} {:>7} {:>8} {:>6} {:>9} {:>10}",
            "call", "from", "media", "RTCP", "dropped", "lost", "reordered", "jitter"
        )?;
        for call in self.calls.iter().take(LISTED) {
            if call.sides.is_empty() {
                writeln!(f, "{:<12} starts after the input ends", call.name)?;
            }
            for (name, side) in SIDES.iter().zip(&call.sides) {
                let dropped = [side.media.dropped, side.rtcp.dropped]
                    .map(|dropped| dropped.total())
                    .iter()
                    .sum::<u64>();
                write!(
                    f,
                    "{:<12} {name:<7} {:>9} {:>7} {dropped:>8}",
                    call.name, side.media.received.packets, side.rtcp.received.packets
                )?;
                if let Some(quality) = side.quality {
                    let jitter = quality.jitter.map_or("-".into(), |jitter| {
                        format!("{:.2} ms", jitter.as_secs_f64() * 1000.0)
                    });
                    write!(
                        f,
                        " {:>6} {:>9} {jitter:>10}",
                        quality.lost, quality.reordered
                    )?;
                }
                writeln!(f)?;
            }
        }
        for (index, happening) in self.events.iter().take(LISTED).enumerate() {
            let (kind, source) = happening.describe();
            let (gap, call) = (
                if index == 0 { "\n" } else { "" },
                &self.calls[happening.call].name,
            );
            let what = [kind.replace('_', " ")]
                .into_iter()
                .chain(source)
                .collect::<Vec<_>>()
                .join(" to ");
            writeln!(
                f,
                "{gap}{:>9.3} s  call {call}, {}: {what}",
                happening.at.as_secs_f64(),
                SIDES[happening.side]
            )?;
        }
        if self.calls.len().max(self.events.len()) > LISTED {
            writeln!(
                f,
                "(the first {LISTED} calls and events; the counters file has the rest)"
            )?;
        }
        Ok(())
    }
}
