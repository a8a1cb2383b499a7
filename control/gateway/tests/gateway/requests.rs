//! Contexts, terminations and ports: a request applies whole or not at all.

use std::collections::BTreeSet;
use std::time::Duration;

use bgf_gateway::ia::*;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::rig::*;

fn choose(family: Family) -> Stream {
    Stream::new(StreamId(1), Local::Choose(family))
}

#[test]
fn every_whole_pair_of_every_address_is_given_once_and_then_none() {
    let mut rig = Rig::new();
    let request = Request {
        commands: vec![Command::Add {
            realm: RealmId(0),
            streams: vec![choose(Family::V4)],
        }],
        ..Request::default()
    };
    let locals: BTreeSet<_> = (0..8)
        .map(|_| {
            rig.execute(&request).unwrap().results[0].bindings[0]
                .local
                .unwrap()
                .to_string()
        })
        .collect();
    let expected = ["192.0.2.1", "192.0.2.2"]
        .map(|address| [20_000, 20_002, 20_004, 20_006].map(|port| format!("{address}:{port}")));
    assert_eq!(locals, expected.concat().into_iter().collect());
    assert_eq!(
        rig.execute(&request),
        Err(Error::NoPorts {
            realm: "access".into(),
            family: Family::V4
        })
    );
}

#[test]
fn a_request_that_fails_late_leaves_nothing_behind() {
    let mut rig = Rig::with_call(streams());
    let before = (rig.holdings(), rig.audit(ACCESS).stream);
    let closed = Stream {
        mode: Mode::Inactive,
        ..streams()[ACCESS]
    };
    let second = |stream| Stream {
        id: StreamId(2),
        ..stream
    };
    let ports = SourceFilter {
        first_port: 9,
        last_port: 8,
        prefix: None,
    };
    for (bad, complaint) in [
        (
            second(stream(CORE_GATE, FAR_END)),
            "198.51.100.1:20000 is in use",
        ),
        (
            second(stream("198.51.100.1:20001", FAR_END)),
            "is not an even port of realm core",
        ),
        (
            second(stream("198.51.100.9:20002", FAR_END)),
            "is not an even port of realm core",
        ),
        (stream(CORE_GATE, "[2001:db8:c::9]:6000"), "IPv4 meets IPv6"),
        (
            Stream {
                source_port: Some(65_535),
                ..streams()[CORE]
            },
            "leaves none for RTCP",
        ),
        (
            Stream {
                media: Flow {
                    filter: ports,
                    ..Flow::default()
                },
                ..streams()[CORE]
            },
            "9-8 are the wrong way round",
        ),
    ] {
        let commands = vec![
            rig.modification(ACCESS, closed),
            rig.modification(ACCESS, second(choose(Family::V4))),
            rig.modification(CORE, bad),
        ];
        let error = rig.command(commands).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
        assert_eq!((rig.holdings(), rig.audit(ACCESS).stream), before);
        assert_eq!(rig.uplink(PHONE), to_far_end());
    }
    assert_eq!(
        rig.command(vec![Command::Add {
            realm: RealmId(0),
            streams: Vec::new()
        }]),
        Err(Error::ContextFull)
    );
}

#[test]
fn subtract_reports_both_directions_and_frees_everything() {
    let mut rig = Rig::new();
    let empty = rig.holdings();
    rig.set_up(streams());
    for sequence in [1, 2, 5, 4] {
        rig.send_payload(ACCESS, PHONE, ACCESS_GATE, &rtp(sequence));
    }
    assert_eq!(
        rig.send_payload(CORE, FAR_END, "198.51.100.1:20001", &RTCP),
        "192.0.2.1:20001 > 192.0.2.10:4001"
    );
    rig.wait(1500);
    let reply = rig.end();
    let [access, core] = [ACCESS, CORE].map(|side| &reply.results[side].reports[0]);
    let (media, rtcp) = (
        Traffic {
            packets: 4,
            octets: 800,
        },
        Traffic {
            packets: 1,
            octets: 36,
        },
    );
    assert_eq!((access.media.received, core.media.sent), (media, media));
    assert_eq!((core.rtcp.received, access.rtcp.sent), (rtcp, rtcp));
    assert_eq!(
        access
            .quality
            .map(|quality| (quality.expected, quality.lost, quality.reordered)),
        Some((5, 1, 1))
    );
    assert_eq!(
        (core.quality, access.duration),
        (None, Duration::from_millis(1500))
    );
    assert_eq!(
        (rig.holdings(), rig.uplink(PHONE)),
        (empty, "no_flow".into())
    );
    assert_eq!(
        rig.command(Vec::new()),
        Err(Error::UnknownContext(reply.context))
    );

    rig.set_up(streams());
    assert_eq!(
        rig.audit(ACCESS).media,
        FlowReport::default(),
        "the same ports start from zero"
    );
}

#[test]
fn a_modification_keeps_ports_counts_and_the_level_of_the_bucket() {
    let policing = Some(Policing {
        rate: 96_000,
        burst: 1000,
        peak: None,
    });
    let mut access = streams()[ACCESS];
    access.media.policing = policing;
    let mut rig = Rig::with_call([access, streams()[CORE]]);
    assert_eq!(
        (0..8).filter(|_| rig.uplink(PHONE) == to_far_end()).count(),
        5
    );
    rig.modify(
        ACCESS,
        Stream {
            local: Local::Choose(Family::V4),
            dscp: Dscp::new(46),
            ..access
        },
    );
    rig.modify(CORE, stream(CORE_GATE, "198.51.100.21:7000"));
    assert_eq!(rig.uplink(PHONE), "policed");
    rig.wait(20);
    assert_eq!(
        rig.uplink(PHONE),
        format!("{CORE_GATE} > 198.51.100.21:7000")
    );
    let media = rig.audit(ACCESS).media;
    assert_eq!((media.received.packets, media.dropped.policed), (6, 4));
}

#[test]
fn after_any_requests_ending_all_contexts_leaves_nothing_held() {
    let (mut rig, mut random) = (Rig::new(), StdRng::seed_from_u64(5));
    let (empty, mut live) = (
        rig.holdings(),
        Vec::<(ContextId, Vec<TerminationId>)>::new(),
    );
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..20_000 {
        let place = random.random_range(0..=live.len());
        let (context, mut terminations) = live
            .get(place)
            .cloned()
            .map_or((None, Vec::new()), |(id, all)| (Some(id), all));
        let commands: Vec<_> = (0..random.random_range(1..4))
            .map(|_| any_command(&terminations, &mut random))
            .collect();
        let (before, request) = (
            rig.holdings(),
            Request {
                context,
                commands,
                ..Request::default()
            },
        );
        let Ok(reply) = rig.execute(&request) else {
            assert_eq!(rig.holdings(), before);
            refused += 1;
            continue;
        };
        accepted += 1;
        for (command, outcome) in request.commands.iter().zip(&reply.results) {
            match command {
                Command::Add { .. } => terminations.push(outcome.termination),
                Command::Subtract { termination } => {
                    terminations.retain(|other| other != termination)
                }
                _ => {}
            }
        }
        live.retain(|(id, _)| *id != reply.context);
        live.extend((!terminations.is_empty()).then_some((reply.context, terminations)));
        rig.send(
            random.random_range(0..2),
            PHONE,
            [ACCESS_GATE, CORE_GATE, FAR_END]
                .choose(&mut random)
                .unwrap(),
        );
    }
    assert!(
        accepted > 2000 && refused > 2000,
        "{accepted} accepted, {refused} refused"
    );
    for (context, terminations) in live {
        let commands = terminations
            .into_iter()
            .map(|termination| Command::Subtract { termination })
            .collect();
        rig.execute(&Request {
            context: Some(context),
            commands,
            ..Request::default()
        })
        .unwrap();
    }
    assert_eq!(rig.holdings(), empty);
    rig.set_up(streams().map(|stream| Stream {
        local: Local::Transparent,
        ..stream
    }));
    assert_eq!(
        rig.send(ACCESS, PHONE, FAR_END),
        format!("{PHONE} > {FAR_END}")
    );
}

fn any_command(terminations: &[TerminationId], random: &mut StdRng) -> Command {
    let locals = [
        Local::Choose(Family::V4),
        Local::Choose(Family::V6),
        Local::Exact(at(ACCESS_GATE)),
        Local::Exact(at(CORE_GATE)),
        Local::Transparent,
    ];
    let remotes = [
        None,
        Some(PHONE),
        Some(FAR_END),
        Some(ACCESS_GATE),
        Some("0.0.0.0:9"),
        Some("[2001:db8:c::9]:65535"),
    ];
    let stream = Stream {
        mode: Mode::new(random.random(), random.random()),
        media: Flow {
            remote: remotes.choose(random).unwrap().map(at),
            ..Flow::default()
        },
        rtcp: random.random_bool(0.8).then(Flow::default),
        rtcp_mux: random.random(),
        latch: *[Latch::Off, Latch::On, Latch::Relatch]
            .choose(random)
            .unwrap(),
        ..Stream::new(
            StreamId(random.random_range(1..3)),
            *locals.choose(random).unwrap(),
        )
    };
    match (terminations.choose(random), random.random_range(0..5)) {
        (None, _) | (_, 0) => Command::Add {
            realm: RealmId(random.random_range(0..2)),
            streams: vec![stream],
        },
        (Some(&termination), 1 | 2) => Command::Subtract { termination },
        (Some(&termination), kind) => Command::Modify {
            termination,
            streams: vec![stream],
            remove: vec![StreamId(1); kind - 3],
        },
    }
}
