//! Bounds on what a peer can make the ALG hold. `bgf_sdp` has those of a description.

/// Bytes in a request, and in a reply: the largest UDP datagram.
pub const MAX_MESSAGE: usize = 65_507;
/// Bytes in a reply that can be shortened, so that it fits an Ethernet frame.
pub const UNFRAGMENTED: usize = 1400;
pub const MAX_COOKIE: usize = 128;
/// Lists and dictionaries within each other.
pub const MAX_DEPTH: usize = 16;
/// Bytes in a Call-ID.
pub const MAX_CALL_ID: usize = 512;
/// Bytes in a tag, a label or a via-branch.
pub const MAX_TAG: usize = 256;
/// Branches of a call, and dialogues of a branch.
pub const MAX_FORKS: usize = 64;
/// Relayed streams of a call, over all its branches.
pub const MAX_PATHS: usize = 512;
/// Bytes in a call's record, beyond which it takes no more offers or answers.
pub const MAX_RECORD: usize = 256 << 10;
/// Requests that wait for an earlier one of their call.
pub const MAX_QUEUED: usize = 64;
/// Bytes in the requests that wait, over all calls.
pub const MAX_QUEUED_BYTES: usize = 32 << 20;
/// Bytes in the replies that are kept for retransmitted requests.
pub const MAX_CACHED_BYTES: usize = 128 << 20;
/// TCP connections.
pub const MAX_CONNECTIONS: usize = 512;
/// Visited and secondary realms of a media line; more are taken for invalid.
pub const MAX_INSTANCES: usize = 64;
/// Realms in which a secondary resource is offered.
pub const MAX_SECONDARY_REALMS: usize = 8;
