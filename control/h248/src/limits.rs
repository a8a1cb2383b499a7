//! What a peer may bring, and what is kept for it.

use std::time::Duration;

pub const MAX_VERSION: u8 = 3;
/// What one IPv4 datagram holds. TPKT allows 24 bytes more.
pub const MAX_MESSAGE: usize = 65_507;
/// Of braces. The Ia profile needs 7.
pub const MAX_DEPTH: usize = 16;
pub const MAX_TRANSACTIONS_IN_MESSAGE: usize = 64;
pub const MAX_COMMANDS_IN_ACTION: usize = 32;
/// Of one Local or Remote descriptor.
pub const MAX_SDP: usize = 8192;
/// Transactions over all contexts that are under way at once.
pub const MAX_SWEEPS: usize = 16;

/// How long a transaction is known again (LONG-TIMER, H.248.1 D.1.1).
pub const REPLY_LIFETIME: Duration = Duration::from_secs(30);
/// For each peer: transactions that are known again, and the bytes of unacknowledged replies.
pub const MAX_REMEMBERED: usize = 8_000_000;
pub const MAX_REPLY_BYTES: usize = 256 << 20;
/// However many Pendings come. Below [`REPLY_LIFETIME`], so that no copy outlives its reply.
pub const LONGEST_WAIT: Duration = Duration::from_secs(25);

/// Requests that wait for one BGF.
pub const MAX_BACKLOG: usize = 4096;
pub const MAX_BGFS: usize = 1024;
pub const MAX_CONTROLLERS: usize = 16;
/// Connections of one peer; a further one takes the place of the oldest.
pub const MAX_LINKS_OF_PEER: usize = 8;
/// Unsent bytes after which a connection is closed.
pub const MAX_UNSENT: usize = 8 << 20;
