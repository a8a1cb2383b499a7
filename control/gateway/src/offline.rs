//! The gateway and one pipeline in a single thread, on frames and a time that the caller gives.
//! The same input always gives the same output.

use std::io;
use std::time::Instant;

use bgf_dataplane::counters::Totals;
use bgf_dataplane::frame::Buffer;
use bgf_dataplane::net::{Attachment, InterfaceId, Mac};
use bgf_dataplane::pipeline::{Pipeline, Verdict};
use bgf_dataplane::settings::DEFAULT_MTU;

use crate::ia::{Error, Event, Reply, Request};
use crate::settings::Settings;
use crate::{Gateway, Options, Output};

/// A frame that has left the gateway.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sent {
    pub interface: InterfaceId,
    pub frame: Vec<u8>,
}

pub struct Offline {
    pub gateway: Gateway,
    /// Gathered until the caller takes them.
    pub events: Vec<Event>,
    pipeline: Pipeline,
    started: Instant,
}

impl Offline {
    /// With [`plain_attachment`](Self::plain_attachment)s, where every neighbour is taken to be known.
    pub fn new(settings: &Settings, now: Instant) -> io::Result<Self> {
        let last = settings
            .realms
            .iter()
            .map(|realm| realm.link.interface.0)
            .max()
            .unwrap_or(0);
        let attachments: Vec<_> = (0..=last)
            .map(InterfaceId)
            .map(Self::plain_attachment)
            .collect();
        Self::attached(settings, &attachments, true, now)
    }

    pub fn attached(
        settings: &Settings,
        attachments: &[Attachment],
        assume_neighbours: bool,
        now: Instant,
    ) -> io::Result<Self> {
        let options = Options {
            workers: 1,
            numa_node: None,
            seed: Some(0),
            assume_neighbours,
        };
        let (gateway, mut readers) = Gateway::new(settings, attachments, options, now)?;
        let pipeline = Pipeline::new(readers.remove(0), attachments);
        Ok(Self {
            gateway,
            events: Vec::new(),
            pipeline,
            started: now,
        })
    }

    /// Takes frames sent to any MAC address, and has 02:00:00:00:00:01 for the first interface.
    pub fn plain_attachment(interface: InterfaceId) -> Attachment {
        let mac = Mac([2, 0, 0, 0, 0, interface.0 + 1]);
        Attachment {
            mac,
            any_destination: true,
            mtu: DEFAULT_MTU,
            udp_offload: false,
        }
    }

    pub fn execute(&mut self, request: &Request, now: Instant) -> Result<Reply, Error> {
        self.gateway.execute(request, now)
    }

    /// Works one frame and all that follows from it, such as a latch or an ARP reply.
    pub fn receive(&mut self, interface: InterfaceId, frame: &[u8], now: Instant) -> Vec<Sent> {
        let mut sent = Vec::new();
        self.work(interface, Buffer::new(frame), now, &mut sent);
        sent.extend(self.poll(now));
        sent
    }

    /// Runs the timers.
    pub fn poll(&mut self, now: Instant) -> Vec<Sent> {
        let mut sent = Vec::new();
        self.gateway.poll(now, &mut self.events);
        while let Some(output) = self.gateway.next_output() {
            match output {
                Output::Transmit(interface, frame) => sent.push(Sent { interface, frame }),
                Output::Resubmit(interface, buffer) => self.work(interface, buffer, now, &mut sent),
            }
        }
        sent
    }

    pub fn totals(&self) -> Totals {
        let mut totals = self.pipeline.counters().read();
        totals += self.gateway.totals();
        totals
    }

    fn work(&mut self, interface: InterfaceId, buffer: Buffer, now: Instant, sent: &mut Vec<Sent>) {
        let nanos = now.saturating_duration_since(self.started).as_nanos() as u64;
        let already_sent = sent.len();
        self.pipeline.run(
            interface,
            &mut [buffer].into_iter().collect(),
            nanos,
            |buffer, verdict| match verdict {
                Verdict::Forward(interface) => sent.push(Sent {
                    interface,
                    frame: buffer.frame().into(),
                }),
                Verdict::Punt(punt) => self.gateway.receive(punt, buffer.frame(), now),
                Verdict::Drop(_) => {}
                Verdict::Handoff { .. } => unreachable!("one worker owns every flow"),
            },
        );
        self.pipeline
            .counters()
            .count_forwarded((sent.len() - already_sent) as u64);
    }
}
