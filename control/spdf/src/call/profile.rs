//! Traffic management (tman) for the flows of a component.

use std::num::NonZeroU32;
use std::time::Duration;

use bgf_gateway::ia::{self, Peak, Policing};

use super::demand::Demand;
use super::{Component, Side};
use crate::settings::{ReservationClass, Settings, TransportClass};

/// Two packets of Ethernet's size.
const LEAST_BURST_BYTES: u32 = 3000;
/// At a variable rate: the packets of a video frame come back to back.
const DEFAULT_TOLERANCE: Duration = Duration::from_millis(100);

const CLOSED: Policing = Policing {
    rate: 0,
    burst: 0,
    peak: None,
};

/// The marking and policing that a component's classes select.
pub struct Profile {
    pub transport: TransportClass,
    reservation: ReservationClass,
    burst: Duration,
}

impl Profile {
    pub fn of(component: &Component, settings: &Settings) -> Self {
        let media = settings.media(component.media_type);
        let transport = component
            .transport_class
            .and_then(|id| settings.transport_classes.get(&id));
        let reservation = component
            .reservation_class
            .and_then(|id| settings.reservation_classes.get(&id));
        Self {
            transport: *transport.unwrap_or(&media.transport),
            reservation: reservation.copied().unwrap_or_default(),
            burst: media.burst,
        }
    }

    pub fn flow(&self, demand: &Demand, side: Side, remote: Option<ia::Endpoint>) -> ia::Flow {
        let requested = demand.rates[side];
        let percent = u64::from(self.transport.sustained_percent);
        let sustained = (u64::from(requested) * percent / 100) as u32;
        let tolerance = self
            .reservation
            .tolerance
            .or((percent < 100).then_some(DEFAULT_TOLERANCE));
        let peak = NonZeroU32::new(requested)
            .zip(tolerance)
            .map(|(rate, tolerance)| Peak {
                rate,
                tolerance_us: tolerance.as_micros().try_into().unwrap_or(u32::MAX),
            });
        ia::Flow {
            remote,
            filter: demand.sources[side].into(),
            policing: self.transport.police.then(|| Policing {
                rate: sustained,
                burst: self
                    .reservation
                    .burst_bytes
                    .unwrap_or(self.burst_at(requested)),
                peak,
            }),
        }
    }

    /// The classes describe the media's traffic, so RTCP has a plain bucket. Modes do not gate it,
    /// so a rate of 0 does.
    pub fn rtcp_flow(&self, demand: &Demand, side: Side, remote: Option<ia::Endpoint>) -> ia::Flow {
        let rate = demand.rates[side];
        let bucket = self.transport.police.then(|| Policing {
            rate,
            burst: self.burst_at(rate),
            peak: None,
        });
        ia::Flow {
            remote,
            filter: demand.sources[side].into(),
            policing: if demand.gates[side] {
                bucket
            } else {
                Some(CLOSED)
            },
        }
    }

    fn burst_at(&self, rate: u32) -> u32 {
        let bytes = u64::from(rate).saturating_mul(self.burst.as_micros() as u64) / 8_000_000;
        u32::try_from(bytes)
            .unwrap_or(u32::MAX)
            .max(LEAST_BURST_BYTES)
    }
}
