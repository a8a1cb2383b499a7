//! What the gateway reports unasked.

use super::{Component, ContextId, Endpoint, RealmId, StreamId, TerminationId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Nothing has been received for the stream's `silence_ms`.
    MediaStopped(StreamRef),
    /// Packets come again after `MediaStopped`.
    MediaResumed(StreamRef),
    Latched {
        stream: StreamRef,
        component: Component,
        source: Endpoint,
    },
    /// Reported for each realm on the interface.
    LinkDown(RealmId),
    LinkUp(RealmId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StreamRef {
    pub context: ContextId,
    pub termination: TerminationId,
    pub stream: StreamId,
}
