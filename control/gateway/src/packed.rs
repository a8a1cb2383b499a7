//! Descriptors as bytes. A `Stream` has room for six IPv6 addresses and two peak rates, whatever it
//! uses; packed, it takes only what it has.

use std::net::IpAddr;
use std::num::NonZeroU32;

use bgf_dataplane::flow::HopId;
use ipnet::IpNet;

use crate::ia::{
    Dscp, Endpoint, Family, Flow, Latch, Local, Mode, Payload, Peak, Policing, RealmId,
    SourceFilter, Stream, StreamId, TerminationId,
};

const OWN: &str = "only what `pack` wrote is unpacked";

pub(crate) trait Packed: Sized {
    fn pack(&self, out: &mut Vec<u8>);
    /// Takes the value off the front of `bytes`.
    fn unpack(bytes: &mut &[u8]) -> Self;
}

/// A type that is packed as another.
macro_rules! converted {
    ($($own:ty as $other:ty: $there:expr, $back:expr;)*) => {$(
        impl Packed for $own {
            #[inline(always)]
            fn pack(&self, out: &mut Vec<u8>) {
                let there: fn(Self) -> $other = $there;
                there(*self).pack(out);
            }

            #[inline(always)]
            fn unpack(bytes: &mut &[u8]) -> Self {
                let back: fn($other) -> Self = $back;
                back(Packed::unpack(bytes))
            }
        }
    )*};
}

/// A field that is left out does not compile.
macro_rules! structs {
    ($($name:ident { $($field:tt),* })*) => {$(
        impl Packed for $name {
            #[inline(always)]
            fn pack(&self, out: &mut Vec<u8>) {
                $(self.$field.pack(out);)*
            }

            #[inline(always)]
            fn unpack(bytes: &mut &[u8]) -> Self {
                Self { $($field: Packed::unpack(bytes)),* }
            }
        }
    )*};
}

/// A byte for the variant, and then its field if it has one.
macro_rules! enums {
    ($($name:ident { $($tag:literal: $variant:ident $({ $field:tt: $value:ident })?),* })*) => {$(
        impl Packed for $name {
            #[inline(always)]
            fn pack(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant { $($field: $value)? } => {
                        out.push($tag);
                        $($value.pack(out);)?
                    })*
                }
            }

            #[inline(always)]
            fn unpack(bytes: &mut &[u8]) -> Self {
                match u8::unpack(bytes) {
                    $($tag => Self::$variant { $($field: Packed::unpack(bytes))? },)*
                    _ => unreachable!("{OWN}"),
                }
            }
        }
    )*};
}

impl<const N: usize> Packed for [u8; N] {
    #[inline(always)]
    fn pack(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }

    #[inline(always)]
    fn unpack(bytes: &mut &[u8]) -> Self {
        let (first, rest) = bytes.split_first_chunk().expect(OWN);
        *bytes = rest;
        *first
    }
}

impl<T: Packed> Packed for Option<T> {
    #[inline(always)]
    fn pack(&self, out: &mut Vec<u8>) {
        self.is_some().pack(out);
        if let Some(value) = self {
            value.pack(out);
        }
    }

    #[inline(always)]
    fn unpack(bytes: &mut &[u8]) -> Self {
        match bool::unpack(bytes) {
            true => Some(T::unpack(bytes)),
            false => None,
        }
    }
}

impl<A: Packed, B: Packed> Packed for (A, B) {
    #[inline(always)]
    fn pack(&self, out: &mut Vec<u8>) {
        self.0.pack(out);
        self.1.pack(out);
    }

    #[inline(always)]
    fn unpack(bytes: &mut &[u8]) -> Self {
        (A::unpack(bytes), B::unpack(bytes))
    }
}

converted! {
    u8 as [u8; 1]: u8::to_ne_bytes, u8::from_ne_bytes;
    u16 as [u8; 2]: u16::to_ne_bytes, u16::from_ne_bytes;
    u32 as [u8; 4]: u32::to_ne_bytes, u32::from_ne_bytes;
    u64 as [u8; 8]: u64::to_ne_bytes, u64::from_ne_bytes;
    bool as u8: u8::from, |byte| byte != 0;
    NonZeroU32 as u32: NonZeroU32::get, |number| number.try_into().expect(OWN);
    std::net::Ipv4Addr as [u8; 4]: |address| address.octets(), Into::into;
    std::net::Ipv6Addr as [u8; 16]: |address| address.octets(), Into::into;
    IpNet as (IpAddr, u8):
        |prefix| (prefix.addr(), prefix.prefix_len()),
        |(address, length)| IpNet::new(address, length).expect(OWN);
    Dscp as u8: Dscp::value, |value| Dscp::new(value).expect(OWN);
}

enums! {
    IpAddr { 0: V4 { 0: address }, 1: V6 { 0: address } }
    Family { 0: V4, 1: V6 }
    Local { 0: Choose { 0: family }, 1: Exact { 0: endpoint }, 2: Transparent }
    Mode { 0: Inactive, 1: SendOnly, 2: ReceiveOnly, 3: SendReceive }
    Latch { 0: Off, 1: On, 2: Relatch }
    Payload { 0: Rtp { clock_rate: rate }, 1: Opaque }
}

structs! {
    HopId { 0 }
    RealmId { 0 }
    StreamId { 0 }
    TerminationId { 0 }
    Endpoint { address, port }
    SourceFilter { prefix, first_port, last_port }
    Peak { rate, tolerance_us }
    Policing { rate, burst, peak }
    Flow { remote, filter, policing }
    Stream {
        id, local, mode, media, rtcp, rtcp_mux, latch, follow_port, source_address, source_port,
        dscp, payload, silence_ms
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::*;

    fn maybe<T>(random: &mut StdRng, make: impl FnOnce(&mut StdRng) -> T) -> Option<T> {
        random.random::<bool>().then(|| make(random))
    }

    fn address(random: &mut StdRng) -> IpAddr {
        match random.random() {
            true => random.random::<[u8; 4]>().into(),
            false => random.random::<[u8; 16]>().into(),
        }
    }

    fn endpoint(random: &mut StdRng) -> Endpoint {
        Endpoint::new(address(random), random.random())
    }

    fn flow(random: &mut StdRng) -> Flow {
        let prefix = |it: &mut StdRng| IpNet::new(address(it), it.random_range(0..=32)).unwrap();
        Flow {
            remote: maybe(random, endpoint),
            filter: SourceFilter {
                prefix: maybe(random, prefix),
                first_port: random.random(),
                last_port: random.random(),
            },
            policing: maybe(random, |it| Policing {
                rate: it.random(),
                burst: it.random(),
                peak: maybe(it, |it| Peak {
                    rate: it.random(),
                    tolerance_us: it.random(),
                }),
            }),
        }
    }

    fn stream(random: &mut StdRng) -> Stream {
        let locals = [
            Local::Choose(Family::V4),
            Local::Choose(Family::V6),
            Local::Exact(endpoint(random)),
            Local::Transparent,
        ];
        let latches = [Latch::Off, Latch::On, Latch::Relatch];
        let clock_rate = maybe(random, Rng::random);
        let payloads = [Payload::Rtp { clock_rate }, Payload::Opaque];
        Stream {
            id: StreamId(random.random()),
            local: *locals.choose(random).unwrap(),
            mode: Mode::new(random.random(), random.random()),
            media: flow(random),
            rtcp: maybe(random, flow),
            rtcp_mux: random.random(),
            latch: *latches.choose(random).unwrap(),
            follow_port: random.random(),
            source_address: maybe(random, address),
            source_port: maybe(random, Rng::random),
            dscp: Dscp::new(random.random_range(0..100)),
            payload: *payloads.choose(random).unwrap(),
            silence_ms: maybe(random, Rng::random),
        }
    }

    #[test]
    fn streams_come_back_as_they_were_packed() {
        let mut random = StdRng::seed_from_u64(1);
        let streams: Vec<_> = (0..5000).map(|_| stream(&mut random)).collect();
        let mut packed = Vec::new();
        streams.iter().for_each(|stream| stream.pack(&mut packed));
        let mut bytes = &packed[..];
        for stream in streams {
            assert_eq!(Stream::unpack(&mut bytes), stream);
        }
        assert!(bytes.is_empty());
    }
}
