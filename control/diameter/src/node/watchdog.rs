//! The transport failure algorithm of RFC 3539 3.4.1.

use std::time::{Duration, Instant};

const JITTER: Duration = Duration::from_secs(2);
const PROOFS_AFTER_FAILURE: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Health {
    Okay,
    Suspect,
    Reopen { proofs_due: u8 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Probe,
    Failover,
    Close,
}

pub(super) struct Watchdog {
    health: Health,
    base: Duration,
    /// `base` with jitter, drawn anew at each expiry.
    interval: Duration,
    since: Instant,
    probing: bool,
}

impl Watchdog {
    pub fn new(base: Duration, now: Instant) -> Self {
        Self {
            health: Health::Okay,
            base,
            interval: jittered(base),
            since: now,
            probing: false,
        }
    }

    pub fn is_okay(&self) -> bool {
        self.health == Health::Okay
    }

    pub fn is_due(&self, now: Instant) -> bool {
        now >= self.since + self.interval
    }

    /// The link replaces one that failed, and must prove itself.
    pub fn reopen(&mut self) {
        self.health = Health::Reopen {
            proofs_due: PROOFS_AFTER_FAILURE,
        };
    }

    /// Any message has come.
    pub fn heard(&mut self, now: Instant) {
        if !matches!(self.health, Health::Reopen { .. }) {
            self.health = Health::Okay;
            self.since = now;
        }
    }

    /// Whether to send a DWR now: there is never more than one unanswered.
    pub fn start_probe(&mut self) -> bool {
        !std::mem::replace(&mut self.probing, true)
    }

    /// Our DWR is answered. True when another proof is due; it is asked for at once, not after
    /// Tw, so that calls do not wait a minute for a link that works.
    pub fn answered(&mut self, now: Instant) -> bool {
        self.probing = false;
        self.since = now;
        self.health = match self.health {
            Health::Reopen { proofs_due: due } if due > 1 => Health::Reopen {
                proofs_due: due - 1,
            },
            _ => Health::Okay,
        };
        !self.is_okay()
    }

    pub fn expire(&mut self, now: Instant) -> Option<Step> {
        self.since = now;
        self.interval = jittered(self.base);
        match self.health {
            _ if !self.probing => Some(Step::Probe),
            Health::Okay => {
                self.health = Health::Suspect;
                Some(Step::Failover)
            }
            // One late answer is forgiven, and the count starts again.
            Health::Reopen { proofs_due } if proofs_due <= PROOFS_AFTER_FAILURE => {
                self.health = Health::Reopen {
                    proofs_due: PROOFS_AFTER_FAILURE + 1,
                };
                None
            }
            Health::Suspect | Health::Reopen { .. } => Some(Step::Close),
        }
    }
}

fn jittered(base: Duration) -> Duration {
    rand::random_range(base.saturating_sub(JITTER)..=base + JITTER)
}
