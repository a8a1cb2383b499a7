//! Bounds on what a peer can make the SPDF hold.

/// Bytes in a Session-Id, User-Name, Service-Class, Address-Realm or identifier.
pub const MAX_TEXT: usize = 1024;
/// Media components in a request, and in a session.
pub const MAX_COMPONENTS: usize = 64;
/// Flows in a media component.
pub const MAX_FLOWS: usize = 32;
/// Flow-Groupings in a request.
pub const MAX_GROUPS: usize = 64;
/// Flows that they name together; a session has no more.
pub const MAX_GROUPED_FLOWS: usize = 2 * bgf_gateway::ia::MAX_STREAMS;
/// Ports and ranges at one end of a Flow-Description.
pub const MAX_PORT_RANGES: usize = 16;
/// Requests that wait for an earlier one of their session. A termination can always join them.
pub const MAX_QUEUED: usize = 16;
/// Reports of the BGF and the A-RACF that wait likewise.
pub const MAX_QUEUED_EVENTS: usize = 1024;
/// Sessions that wait for a BGF or an A-RACF at one time, before new ones are refused.
pub const MAX_WAITING: usize = 65_536;
/// The most that [`Settings::max_sessions`](crate::settings::Settings::max_sessions) can be.
pub const MAX_SESSIONS: u32 = 50_000_000;
/// Calls that are considered for pre-emption in each budget, for one request.
pub const MAX_VICTIMS: usize = 128;
/// AFs in the settings.
pub const MAX_AFS: usize = 4096;
/// The highest Reservation-Priority; H.248 has no higher.
pub const MAX_PRIORITY: u8 = 15;
