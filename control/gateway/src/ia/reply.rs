//! What the gateway answers.

use std::time::Duration;

use super::{
    ContextId, Dropped, Endpoint, Family, MAX_STREAMS, Quality, Stream, StreamId, TerminationId,
    Traffic,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub context: ContextId,
    /// One for each command, in order.
    pub results: Vec<Outcome>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub termination: TerminationId,
    /// Add and Modify: the streams that the command set, in its order.
    pub bindings: Vec<Binding>,
    /// Subtract and Audit: every stream. Modify: the streams that it removed.
    pub reports: Vec<StreamReport>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Binding {
    pub stream: StreamId,
    /// The media's port; RTCP has the next. Absent without NAPT.
    pub local: Option<Endpoint>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StreamReport {
    /// As last set, with a chosen pair as [`Local::Exact`](super::Local::Exact).
    pub stream: Stream,
    pub duration: Duration,
    pub media: FlowReport,
    pub rtcp: FlowReport,
    /// Of received RTP; absent until some has passed.
    pub quality: Option<Quality>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowReport {
    /// Arrived here and was passed on.
    pub received: Traffic,
    /// Passed on from the other termination, with its sizes as they arrived there.
    pub sent: Traffic,
    /// Arrived here and was not passed on.
    pub dropped: Dropped,
    pub latched: Option<Endpoint>,
}

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("no context {}", .0.0)]
    UnknownContext(ContextId),
    #[error("no termination {} in this context", .0.0)]
    UnknownTermination(TerminationId),
    #[error("no stream {} on this termination", .0.0)]
    UnknownStream(StreamId),
    #[error("no such realm")]
    UnknownRealm,
    #[error("a context holds at most two terminations")]
    ContextFull,
    #[error("a termination holds at most {MAX_STREAMS} streams")]
    TooManyStreams,
    #[error("realm {realm} has no {family} address")]
    NoSuchFamily { realm: String, family: Family },
    #[error("realm {realm} has no free {family} ports")]
    NoPorts { realm: String, family: Family },
    #[error("{0} is in use")]
    InUse(Endpoint),
    #[error("no room for more {0}")]
    Exhausted(&'static str),
    /// A descriptor that cannot be carried out; the text says why.
    #[error("{0}")]
    Invalid(String),
    /// A remote gateway gave no answer.
    #[error("the gateway is unreachable")]
    Unreachable,
    /// A remote gateway gave a reason that none of the above covers.
    #[error("{0}")]
    Refused(String),
}
