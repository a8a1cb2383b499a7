use bgf_gateway::ia::{Component, Dscp, Mode};
use ipnet::IpNet;
use proptest::option::of;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::text::{Form, Tree};

fn any_flow(may_have_peak: bool) -> impl Strategy<Value = Flow> {
    let remote =
        of(any::<(IpAddr, u16)>().prop_map(|(address, port)| Endpoint::new(address, port)));
    let prefix = of((any::<IpAddr>(), 0..=32u8)
        .prop_map(|(address, length)| IpNet::new(address, length).unwrap()));
    let ports = prop_oneof![
        Just((0, u16::MAX)),
        Just((7, 7)),
        (0..100u16, 100..=u16::MAX)
    ];
    // The wire has whole bytes.
    let rate = || (1..u32::MAX / 8).prop_map(|bytes| bytes * 8);
    let peak = of(
        (rate(), any::<u32>()).prop_map(|(rate, tolerance_us)| Peak {
            rate: rate.try_into().unwrap(),
            tolerance_us,
        }),
    );
    let policing = of((prop_oneof![Just(0), rate()], any::<u32>(), peak)).prop_map(move |it| {
        it.map(|(rate, burst, peak)| Policing {
            rate,
            burst,
            peak: peak.filter(|_| may_have_peak),
        })
    });
    (remote, prefix, ports, policing).prop_map(
        |(remote, prefix, (first_port, last_port), policing)| Flow {
            remote,
            filter: SourceFilter {
                prefix,
                first_port,
                last_port,
            },
            policing,
        },
    )
}

prop_compose! {
    fn any_stream()(
        media in any_flow(true),
        rtcp in of(any_flow(false)),
        [sends, receives, rtcp_mux, follow_port] in any::<[bool; 4]>(),
        (source_address, source_port) in any::<(Option<IpAddr>, Option<u16>)>(),
        dscp in 0..128u8,
        clock_rate in of(0..3u32),
        silence_ms in 0..3000u32,
    ) -> Stream {
        Stream {
            mode: Mode::new(sends, receives),
            dscp: Dscp::new(dscp),
            payload: clock_rate.map_or(Payload::Opaque, |it| Payload::Rtp { clock_rate: NonZeroU32::new(it * 8000) }),
            silence_ms: NonZeroU32::new(silence_ms),
            media, rtcp, rtcp_mux, follow_port, source_address, source_port,
            ..Stream::new(StreamId(1), Local::Transparent)
        }
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(248), failure_persistence: None, ..Config::with_cases(2000) })]

    #[test]
    fn any_stream_survives_the_wire(stream in any_stream()) {
        let mut out = Writer::new(Form::Short);
        Description::of(&stream, Sdp::default()).write(out.token(Token::Stream).open(), false);
        let (text, mut tree) = (out.finish(), Tree::default());
        let item = tree.items(&text).next().unwrap();
        let sdp = |token| item.child(token).and_then(|it| Sdp::parse(it.value()).unwrap());
        let mut read = Description { local: sdp(Token::Local).unwrap(), remote: sdp(Token::Remote), ..Description::default() };
        read.control.read(item.child(Token::LocalControl).unwrap()).unwrap();
        let seconds = stream.silence_ms.and_then(|ms| NonZeroU32::new(ms.get().next_multiple_of(1000)));
        let read = read.stream(stream.id, stream.local, seconds);
        prop_assert_eq!(read.remote(Component::Rtcp), stream.remote(Component::Rtcp));
        prop_assert_eq!(read, stream, "{}", text);
    }
}
