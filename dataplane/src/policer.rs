//! A token bucket, kept as one number: the time at which it is full again.
//!
//! This is the virtual scheduling form (GCRA, ITU-T I.371). Taking tokens moves that time on, and
//! a packet conforms while it stays within the bucket's depth of now. Times are nanoseconds.

use crate::flow::{Peak, Policing};
use crate::relaxed::Relaxed64;

/// `cost` has this many fractional bits: exact to 0.02% at 4 Gbit/s, while at 1 bit/s the cost
/// of the largest packet (2^17 bytes times 2^45) still fits 64 bits.
pub(crate) const COST_FRACTION_BITS: u32 = 12;
const NANOS_PER_SECOND: u64 = 1_000_000_000;
/// 73 years: deep enough for any bucket, and sums of times cannot overflow.
const MAX_DEPTH: u64 = 1 << 61;

/// The part that a rule holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    /// The time that one byte takes at the rate.
    pub(crate) cost: u64,
    pub(crate) depth: u64,
}

impl Profile {
    pub const UNLIMITED: Self = Self {
        cost: 0,
        depth: MAX_DEPTH,
    };

    pub fn sustained(policing: Policing) -> Self {
        if policing.rate == 0 {
            return Self {
                cost: 1 << COST_FRACTION_BITS,
                depth: 0,
            };
        }
        let cost = cost_at(policing.rate);
        let depth = (u128::from(policing.burst) * u128::from(cost)) >> COST_FRACTION_BITS;
        Self {
            cost,
            depth: depth.min(MAX_DEPTH.into()) as u64,
        }
    }

    pub fn peak(peak: Peak) -> Self {
        Self {
            cost: cost_at(peak.rate.get()),
            depth: u64::from(peak.tolerance_us) * 1000,
        }
    }

    /// One token for each event, rather than for each byte.
    pub(crate) const fn events(per_second: u64, burst: u64) -> Self {
        let interval = NANOS_PER_SECOND / per_second;
        Self {
            cost: interval << COST_FRACTION_BITS,
            depth: interval * burst,
        }
    }

    #[inline(always)]
    fn time_for(&self, size: u32) -> u64 {
        (u64::from(size) * self.cost) >> COST_FRACTION_BITS
    }
}

fn cost_at(bits_per_second: u32) -> u64 {
    ((8 * NANOS_PER_SECOND) << COST_FRACTION_BITS) / u64::from(bits_per_second)
}

/// The part that outlives a change of rule. It starts full.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Bucket {
    full_at: Relaxed64,
}

impl Bucket {
    /// Takes `size` tokens if they are there.
    #[inline(always)]
    pub fn take(&self, profile: &Profile, size: u32, now: u64) -> bool {
        let full_at = self.full_at.get().max(now) + profile.time_for(size);
        if full_at - now > profile.depth {
            self.forgive(now + profile.depth);
            return false;
        }
        self.full_at.set(full_at);
        true
    }

    /// Whether [`take`](Self::take) would succeed.
    #[inline(always)]
    pub(crate) fn holds(&self, profile: &Profile, size: u32, now: u64) -> bool {
        self.full_at.get().saturating_sub(now) + profile.time_for(size) <= profile.depth
    }

    /// Whether a packet of any size may come now. A peak rate limits spacing, so its depth is a
    /// tolerance in time and need not hold the packet.
    pub fn is_due(&self, profile: &Profile, now: u64) -> bool {
        self.full_at.get() <= now + profile.depth
    }

    /// Charges for a packet that [`is_due`](Self::is_due) let through.
    pub fn charge(&self, profile: &Profile, size: u32, now: u64) {
        self.full_at
            .set(self.full_at.get().max(now) + profile.time_for(size));
    }

    /// A bucket is never emptier than empty, though its debt came from a slower rule.
    #[inline(always)]
    fn forgive(&self, empty: u64) {
        self.full_at.set(self.full_at.get().min(empty));
    }

    pub(crate) fn refill(&self) {
        self.full_at.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn profile(rate: u32, burst: u32) -> Profile {
        Profile::sustained(Policing {
            rate,
            burst,
            peak: None,
        })
    }

    #[test]
    fn passes_its_rate_within_one_percent_from_8_kbit_to_1_gbit() {
        for rate in [
            8_000,
            64_000,
            104_000,
            2_500_000,
            97_000_001,
            777_777_777,
            1_000_000_000,
        ] {
            for size in [28, 60, 200, 1500] {
                for overload in [1.1, 2.0, 10.0] {
                    let (profile, bucket) = (profile(rate, 3000), Bucket::default());
                    let gap = f64::from(size) * 8e9 / f64::from(rate) / overload;
                    let offered = 200_000;
                    let passed = (0..offered)
                        .filter(|&n| bucket.take(&profile, size, (f64::from(n) * gap) as u64))
                        .count();
                    let seconds = f64::from(offered) * gap / 1e9;
                    let measured = (passed as f64 * f64::from(size) - 3000.0) * 8.0 / seconds;
                    let error = measured / f64::from(rate) - 1.0;
                    assert!(
                        error.abs() < 0.01,
                        "{rate} bit/s, {size} bytes: off by {error}"
                    );
                }
            }
        }
    }

    #[test]
    fn a_full_bucket_holds_its_burst_and_idling_adds_nothing() {
        let (profile, bucket) = (profile(96_000, 3000), Bucket::default());
        for now in [0, 3600 * NANOS_PER_SECOND] {
            assert_eq!(
                (0..100).filter(|_| bucket.take(&profile, 200, now)).count(),
                15
            );
        }
    }

    #[test]
    fn debt_from_a_slow_rule_does_not_hold_up_a_fast_one() {
        let bucket = Bucket::default();
        assert!(bucket.take(&profile(8_000, 3000), 3000, 0));
        let fast = profile(8_000_000, 3000);
        assert!(
            !bucket.take(&fast, 200, 0),
            "a new rule does not refill the bucket"
        );
        assert!(bucket.take(&fast, 200, 200_000));
    }

    #[test]
    fn extremes_neither_overflow_nor_pass_by_accident() {
        let bucket = Bucket::default();
        assert!(!bucket.take(&profile(0, u32::MAX), 28, NANOS_PER_SECOND));
        assert!(bucket.take(&profile(1, u32::MAX), 65_575, 1 << 62));
        assert!(bucket.take(&Profile::UNLIMITED, 65_575, 1 << 62));
    }
}
