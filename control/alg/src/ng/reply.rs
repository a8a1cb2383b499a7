//! Replies, with the keys that rtpengine's have.

use std::net::SocketAddr;

use bgf_spdf::Cause;

use super::bencode::Writer;
use crate::call::{Branch, CALLEE, CALLER, Call, Meter, Party, Sample, Side, Stream, Traffic};
use crate::error::Error;
use crate::{Counts, Millis};

/// `list` gives this many unless it is asked for more.
const USUAL_LIST: usize = 32;

/// How much of a call a report tells. Each level leaves something out, for a reply that is too long.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Detail {
    Totals,
    Quality,
    /// What Kamailio needs to find the MOS of a label.
    Labels,
    Media,
    Rtcp,
}

/// What every reply to one request has.
pub struct Envelope {
    pub cookie: Vec<u8>,
    pub warning: Option<String>,
}

impl Envelope {
    fn write(&self, result: &str, room: usize, entries: impl FnOnce(&mut Writer)) -> Vec<u8> {
        let mut reply = Vec::with_capacity(self.cookie.len() + room + 32);
        reply.extend_from_slice(&self.cookie);
        reply.push(b' ');
        Writer(&mut reply).dictionary(|out| {
            out.key("result").bytes(result);
            entries(out);
            if let Some(warning) = self.warning.as_ref().filter(|_| result == "ok") {
                out.key("warning").bytes(warning);
            }
        });
        reply
    }

    pub fn warn(&mut self, warning: impl ToString) {
        let earlier = self.warning.take().map(|earlier| earlier + "; ");
        self.warning = Some(earlier.unwrap_or_default() + &warning.to_string());
    }

    pub fn pong(&self) -> Vec<u8> {
        self.write("pong", 0, |_| {})
    }

    pub fn ok(&self) -> Vec<u8> {
        self.write("ok", 0, |_| {})
    }

    pub fn sdp(&self, sdp: &[u8]) -> Vec<u8> {
        self.write("ok", sdp.len(), |out| out.key("sdp").bytes(sdp))
    }

    pub fn error(&self, error: &Error) -> Vec<u8> {
        self.write("error", 128, |out| {
            out.key("error-reason").bytes(error.to_string())
        })
    }

    /// For a first offer: only these words make Kamailio try another gateway.
    pub fn refusal(&self, error: &Error, supports_load_limit: bool) -> Vec<u8> {
        let Error::Refused(refusal) = error else {
            return self.error(error);
        };
        let reason = match refusal.cause {
            Cause::BindingFailure => "Ran out of ports",
            Cause::TooBusy | Cause::InsufficientResources | Cause::UnableToDeliver
                if supports_load_limit =>
            {
                return self.write("load limit", 128, |out| {
                    out.key("message").bytes(&refusal.message)
                });
            }
            Cause::TooBusy | Cause::InsufficientResources | Cause::UnableToDeliver => {
                "Parallel session limit reached"
            }
            _ => return self.error(error),
        };
        self.write("error", 128, |out| {
            out.key("error-reason").bytes(reason);
            out.key("message").bytes(&refusal.message);
        })
    }

    /// As many of the Call-IDs as are asked for and fit in `room` bytes.
    pub fn list<'a>(
        &mut self,
        ids: impl Iterator<Item = &'a str>,
        limit: Option<usize>,
        room: usize,
    ) -> Vec<u8> {
        let mut ids = ids.take(limit.unwrap_or(USUAL_LIST)).peekable();
        // Room for the keys and the warning.
        let mut left = room.saturating_sub(self.cookie.len() + 100);
        let fitting: Vec<_> = std::iter::from_fn(|| {
            ids.next_if(|id| {
                left.checked_sub(id.len() + 4)
                    .map(|rest| left = rest)
                    .is_some()
            })
        })
        .collect();
        if ids.next().is_some() {
            self.warn("the list is cut short to fit the reply");
        }
        self.write("ok", 0, |out| {
            out.key("calls")
                .list(|out| fitting.iter().for_each(|id| out.bytes(id)))
        })
    }

    pub fn statistics(&self, counts: &Counts, uptime: Millis) -> Vec<u8> {
        let numbers = |out: &mut Writer, name, entries: &[(&str, u64)]| {
            out.key(name).dictionary(|out| {
                entries
                    .iter()
                    .for_each(|&(key, value)| out.key(key).integer(value))
            });
        };
        self.write("ok", 512, |out| {
            out.key("statistics").dictionary(|out| {
                numbers(
                    out,
                    "currentstatistics",
                    &[
                        ("sessionsown", counts.calls),
                        ("sessionsforeign", 0),
                        ("sessionstotal", counts.calls),
                    ],
                );
                let ended = counts.deleted
                    + counts.unanswered
                    + counts.silent
                    + counts.held
                    + counts.aborted;
                let totals = [
                    ("uptime", uptime / 1000),
                    ("managedsessions", ended),
                    ("rejectedsessions", counts.rejected),
                    ("timeoutsessions", counts.silent),
                    ("silenttimeoutsessions", counts.held),
                    ("offertimeoutsessions", counts.unanswered),
                    ("regularterminatedsessions", counts.deleted),
                    ("forcedterminatedsessions", counts.aborted),
                    ("relayedpackets", counts.packets),
                    ("relayedpacketerrors", counts.dropped),
                    ("relayedbytes", counts.bytes),
                ];
                numbers(out, "totalstatistics", &totals);
            });
        })
    }

    /// For `query` and `delete`, in as much detail as fits in `room` bytes.
    pub fn report(&self, call: &Call, room: usize) -> Vec<u8> {
        let levels = [Detail::Rtcp, Detail::Media, Detail::Labels, Detail::Quality];
        let write = |detail| self.write("ok", 1400, |out| report(out, call, detail));
        levels
            .into_iter()
            .map(write)
            .find(|reply| reply.len() <= room)
            .unwrap_or_else(|| write(Detail::Totals))
    }
}

fn report(out: &mut Writer, call: &Call, detail: Detail) {
    out.key("created").integer(call.created / 1000);
    out.key("last signal").integer(call.signalled / 1000);
    out.key("totals").dictionary(|out| {
        let [rtp, rtcp] = call.totals();
        traffic(out.key("RTP"), rtp);
        traffic(out.key("RTCP"), rtcp);
    });
    if detail >= Detail::Quality {
        out.key("SSRC").dictionary(|out| qualities(out, call));
    }
    if detail >= Detail::Labels {
        out.key("tags").dictionary(|out| tags(out, call, detail));
    }
}

fn traffic(out: &mut Writer, traffic: Traffic) {
    out.dictionary(|out| {
        out.key("bytes").integer(traffic.bytes);
        out.key("errors").integer(traffic.errors);
        out.key("packets").integer(traffic.packets);
    });
}

fn qualities(out: &mut Writer, call: &Call) {
    let mut written = Vec::new();
    for meter in call.paths().flat_map(|path| &path.meters) {
        let Some((ssrc, voice)) = meter
            .ssrc
            .zip(meter.voice.as_ref())
            .filter(|(ssrc, _)| !written.contains(ssrc))
        else {
            continue;
        };
        written.push(ssrc);
        let sample = |out: &mut Writer, name, sample: Sample, (last_key, last): (&str, u64)| {
            out.key(name).dictionary(|out| {
                out.key("MOS").integer(sample.mos);
                out.key("jitter").integer(sample.jitter_ms);
                out.key("packet loss").integer(sample.loss_percent);
                out.key(last_key).integer(last);
            });
        };
        out.display(ssrc);
        out.dictionary(|out| {
            sample(
                out,
                "average MOS",
                voice.overall,
                ("samples", voice.samples.max(1).into()),
            );
            for (name, extreme) in ["lowest MOS", "highest MOS"]
                .into_iter()
                .zip(voice.extremes())
            {
                sample(out, name, extreme, ("reported at", extreme.at / 1000));
            }
        });
    }
}

/// A caller stands once, with its branch that has an answer.
fn tags(out: &mut Writer, call: &Call, detail: Detail) {
    let mut branches: Vec<_> = call.branches.iter().collect();
    branches.sort_by_key(|branch| branch.dialogues.is_empty());
    let mut written: Vec<&str> = Vec::new();
    for branch in branches {
        let peer = branch.dialogues.last().map(|dialogue| &dialogue.callee);
        let callees = branch
            .dialogues
            .iter()
            .map(|it| (&it.callee, Some(&branch.caller), &it.streams[..], CALLEE));
        for (party, peer, streams, side) in [(&branch.caller, peer, branch.streams(), CALLER)]
            .into_iter()
            .chain(callees)
        {
            if !written.contains(&party.tag.as_str()) {
                written.push(&party.tag);
                out.key(&party.tag).dictionary(|out| {
                    names(out, party, peer, detail);
                    out.key("medias").list(|out| {
                        for (stream, index) in streams.iter().zip(1_u32..) {
                            out.dictionary(|out| media(out, branch, stream, index, side, detail));
                        }
                    });
                });
            }
        }
    }
}

fn names(out: &mut Writer, party: &Party, peer: Option<&Party>, detail: Detail) {
    if let Some(label) = &party.label {
        out.key("label").bytes(label);
    }
    if detail >= Detail::Media {
        out.key("tag").bytes(&party.tag);
        peer.inspect(|peer| out.key("in dialogue with").bytes(&peer.tag));
    }
}

fn media(
    out: &mut Writer,
    branch: &Branch,
    stream: &Stream,
    index: u32,
    side: Side,
    detail: Detail,
) {
    let agreed = stream.media.agreed();
    out.key("index").integer(index);
    out.key("type").bytes(agreed.type_name());
    out.key("streams").list(|out| {
        let Some(path) = branch.path_of(stream) else {
            return;
        };
        let target = stream.media.end(side).map(|end| end.target);
        let has_own_port = agreed.is_rtp && !stream.media.is_multiplexed();
        for flow in 0..1 + usize::from(has_own_port && detail == Detail::Rtcp) {
            let port = path.locals[side].map(|local| local.port() + flow as u16);
            let signalled = target.map(|target| [target.media, target.rtcp][flow]);
            out.dictionary(|out| {
                packet_stream(out, &path.meters[side], flow, port, signalled, detail)
            });
        }
    });
}

/// Never empty: Kamailio reads its first entry unchecked.
fn packet_stream(
    out: &mut Writer,
    meter: &Meter,
    flow: usize,
    port: Option<u16>,
    signalled: Option<SocketAddr>,
    detail: Detail,
) {
    out.key("local port").integer(port.unwrap_or(0));
    if let Some(ssrc) = meter.ssrc.filter(|_| flow == 0) {
        out.key("SSRC").integer(ssrc);
    }
    if detail < Detail::Media {
        return;
    }
    traffic(out.key("stats"), meter.traffic[flow]);
    let actual = meter.latched[flow].or(signalled);
    for (name, endpoint) in [
        ("endpoint", actual),
        (
            "advertised endpoint",
            signalled.filter(|_| signalled != actual),
        ),
    ] {
        let Some(endpoint) = endpoint else { continue };
        out.key(name).dictionary(|out| {
            out.key("address").display(endpoint.ip());
            out.key("family")
                .bytes(if endpoint.is_ipv6() { "IPv6" } else { "IPv4" });
            out.key("port").integer(endpoint.port());
        });
    }
}
