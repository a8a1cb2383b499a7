//! Each row of TS 183 048 table 5.2.1.1.1, from a request or from policy to the packets.

use std::time::Duration;

use bgf_gateway::ia::{Dscp, Payload, Policing, RealmId};
use bgf_spdf::settings::{
    Filtering, Overrides, ReservationClass, ServiceClass, TransportClass, When,
};
use bgf_spdf::{Cause, Latching, MediaType, Reservation, UniqueAddress};

use crate::requests::*;
use crate::world::*;

const NAT: &str = "203.0.113.5:61000";
const STRANGER: &str = "203.0.113.6:61000";

fn latching(indication: Latching) -> Reservation {
    with(call(), |request| request.latching = Some(indication))
}

fn policing(world: &mut World, session: &str) -> Option<Policing> {
    world.streams(session)[0][ACCESS].media.policing
}

#[test]
fn a_latch_holds_until_a_relatch() {
    let mut world = World::new();
    world.bind("s", latching(Latching::Latch));
    world.goes_to("s", ACCESS, NAT);
    for again in [latching(Latching::Latch), call()] {
        world.bind("s", again);
        assert_eq!(world.goes_to("s", ACCESS, STRANGER), None);
        assert_eq!(world.goes_to("s", CORE, FAR), Some(at(NAT)));
    }
    for source in [STRANGER, NAT] {
        world.bind("s", latching(Latching::Relatch));
        world.goes_to("s", ACCESS, source);
        assert_eq!(world.goes_to("s", CORE, FAR), Some(at(source)));
    }
}

#[test]
fn hold_sends_nothing_and_keeps_the_latch() {
    let mut world = World::new();
    world.bind("s", latching(Latching::Latch));
    world.goes_to("s", ACCESS, NAT);
    world.bind("s", call_between("0.0.0.0:23942", FAR));
    assert_eq!(world.goes_to("s", CORE, FAR), None);
    world.bind("s", call());
    assert_eq!(world.goes_to("s", CORE, FAR), Some(at(NAT)));
}

#[test]
fn policy_can_latch_unasked_or_never() {
    for (when, request, reached) in [
        (When::Always, call(), NAT),
        (When::Never, latching(Latching::Latch), PHONE),
    ] {
        let mut world = World::with(|settings| settings.afs[0].handling.latch = when);
        world.bind("s", request);
        world.goes_to("s", ACCESS, NAT);
        assert_eq!(world.goes_to("s", CORE, FAR), Some(at(reached)));
    }
    let mut world = World::with(|settings| {
        let handling = &mut settings.afs[0].handling;
        (handling.latch_core, handling.follow_port) = (true, true);
    });
    world.bind("s", call());
    world.goes_to("s", CORE, NAT);
    assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at(NAT)));
    assert!(world.streams("s")[0][CORE].follow_port);
}

#[test]
fn sources_are_filtered_as_the_rule_and_the_policy_say() {
    let sources = [
        PHONE,
        "192.168.0.2:9",
        "192.168.0.3:23942",
        "192.168.0.200:23942",
    ];
    for (filtering, from, admitted) in [
        (Filtering::Rule, "any", [true; 4]),
        (Filtering::Rule, "0.0.0.0 0", [true; 4]),
        (Filtering::Rule, "192.168.0.7/25", [true, true, true, false]),
        (
            Filtering::Rule,
            "any 23000-23941,23942",
            [true, false, true, true],
        ),
        (
            Filtering::Rule,
            "192.168.0.2 1-5,23942",
            [true, false, false, false],
        ),
        (Filtering::Remote, "any", [true, false, false, false]),
        (
            Filtering::Remote,
            "192.168.0.0/24",
            [true, false, true, true],
        ),
        (Filtering::Off, "10.9.9.9 1", [true; 4]),
    ] {
        let mut world = World::with(|settings| {
            let handling = &mut settings.afs[0].handling;
            (handling.filter_address, handling.filter_port) = (filtering, filtering);
        });
        let rule = format!("permit in 17 from {from} to any").parse().unwrap();
        world.bind(
            "s",
            with(call(), |request| {
                request.components[0].flows[0].rules[1] = rule
            }),
        );
        assert_eq!(
            sources.map(|source| world.goes_to("s", ACCESS, source).is_some()),
            admitted,
            "{from}"
        );
    }
}

#[test]
fn a_rule_that_names_the_gateway_as_source_does_not_shut_out_the_core() {
    let mut world = World::new();
    let rule = "permit out 17 from 192.168.0.1 4000 to 192.168.0.2 23942"
        .parse()
        .unwrap();
    world.bind(
        "s",
        with(call(), |request| {
            request.components[0].flows[0].rules[0] = rule
        }),
    );
    assert_eq!(world.gates("s"), [true; 4]);
}

#[test]
fn a_stranger_does_not_latch_where_the_subscribers_address_is_known() {
    for (filtering, from, subscriber, phone) in [
        (Filtering::Rule, "any", NAT, NAT),
        (Filtering::Rule, "192.168.0.2", NAT, NAT),
        (Filtering::Rule, "192.168.0.2 23942", NAT, NAT),
        (Filtering::Remote, "any", NAT, NAT),
        (Filtering::Remote, "any", "[2001:db8::2]:1", PHONE),
    ] {
        let mut world = World::with(|settings| settings.afs[0].handling.filter_address = filtering);
        let rule = format!("permit in 17 from {from} to any").parse().unwrap();
        world.bind(
            "s",
            with(latching(Latching::Latch), |request| {
                request.components[0].flows[0].rules[1] = rule;
                request.address = Some(UniqueAddress {
                    prefix: Some(at(subscriber).address.into()),
                    realm: None,
                });
            }),
        );
        assert_eq!(world.goes_to("s", ACCESS, STRANGER), None, "{from}");
        assert_eq!(world.goes_to("s", ACCESS, phone), Some(at(FAR)), "{from}");
        assert_eq!(world.goes_to("s", CORE, FAR), Some(at(phone)), "{from}");
    }
}

#[test]
fn without_napt_packets_are_gated_on_their_way_through() {
    let unbound = with(call(), |request| {
        request.bindings = None;
        request.components[0].flows[0].rules[1].destination = at(FAR).into();
    });
    for (when, request) in [(When::OnRequest, unbound), (When::Never, call())] {
        let mut world = World::with(|settings| settings.afs[0].handling.napt = when);
        let bindings = world.reserve("s", request).bindings;
        assert!(bindings.is_none_or(|lists| lists.input == lists.output));
        let left = world.send(ACCESS, at(PHONE), at(FAR)).unwrap();
        assert_eq!((left.from, left.to), (at(PHONE), at(FAR)));
        world.reserve(
            "s",
            only(1, |c| {
                c.status = Some(bgf_spdf::FlowStatus::EnabledDownlink)
            }),
        );
        assert_eq!(world.send(ACCESS, at(PHONE), at(FAR)), None);
        assert_eq!(world.send(CORE, at(FAR), at(PHONE)).unwrap().to, at(PHONE));
        world.terminate("s").unwrap();
        world.assert_empty();
    }
}

#[test]
fn a_service_class_can_keep_the_source_or_leave_out_the_gateway() {
    let mut world = World::with(|settings| {
        let (mut keep, mut direct) = (Overrides::default(), Overrides::default());
        (keep.keep_source_address, keep.keep_source_port, direct.bgf) =
            (Some(true), Some(true), Some(false));
        for (name, handling) in [("keep", keep), ("direct", direct)] {
            let class = ServiceClass {
                emergency: false,
                handling,
            };
            settings.service_classes.insert(name.into(), class);
        }
    });
    let of_class = |name: &str| with(call(), |request| request.service_class = Some(name.into()));
    assert_eq!(
        Some(world.bind("direct", of_class("direct"))),
        call().bindings
    );
    assert_eq!(world.bgf.gateway.contexts(), 0);
    let local = world.bind("keep", of_class("Keep"))[1];
    assert_eq!(
        world.send(ACCESS, at(PHONE), local).unwrap().from,
        at(PHONE)
    );
    world.refuse(
        "s",
        of_class("a\nb"),
        Cause::QosProfileFailure,
        "Service-Class \"a\\nb\"",
    );
}

#[test]
fn classes_select_the_mark_and_the_policer() {
    let mut world = World::with(|settings| {
        let class = |dscp, police, sustained_percent| TransportClass {
            dscp: Dscp::new(dscp),
            police,
            sustained_percent,
        };
        settings.transport_classes = [(1, class(34, true, 50)), (2, class(10, false, 100))].into();
        let reservation = ReservationClass {
            burst_bytes: Some(9_000),
            tolerance: Some(Duration::from_millis(5)),
            default_bandwidth: Some(70_000),
        };
        settings.reservation_classes = [(7, reservation)].into();
        settings.media[MediaType::Audio as usize].transport.dscp = Dscp::new(46);
    });
    let local = world.bind("s", call())[1];
    let mark = |world: &mut World| world.send(ACCESS, at(PHONE), local).unwrap().dscp;
    assert_eq!(mark(&mut world), 46);

    world.reserve(
        "s",
        only(1, |c| {
            (c.transport_class, c.reservation_class) = (Some(1), Some(7))
        }),
    );
    let policer = policing(&mut world, "s").unwrap();
    let peak = policer.peak.unwrap();
    assert_eq!(
        (
            policer.rate,
            policer.burst,
            peak.rate.get(),
            peak.tolerance_us
        ),
        (48_000, 9_000, 96_000, 5_000)
    );
    assert_eq!(mark(&mut world), 34);

    world.reserve(
        "s",
        only(1, |component| component.transport_class = Some(2)),
    );
    assert_eq!((policing(&mut world, "s"), mark(&mut world)), (None, 10));
    world.refuse(
        "s",
        only(1, |c| c.transport_class = Some(3)),
        Cause::QosProfileFailure,
        "Transport-Class 3",
    );
    world.refuse(
        "s",
        only(1, |c| c.reservation_class = Some(3)),
        Cause::QosProfileFailure,
        "Reservation-Class 3",
    );

    world.reserve(
        "t",
        only(1, |component| component.reservation_class = Some(7)),
    );
    assert_eq!(world.rates("t")[0], 70_000);
}

#[test]
fn the_default_burst_depends_on_the_media_type() {
    let mut world = World::new();
    for (media_type, rate, burst) in [
        (MediaType::Audio, 320_000, 10_000),
        (MediaType::Audio, 32_000, 3_000),
        (MediaType::Video, 800_000, 100_000),
    ] {
        world.bind(
            "s",
            with(at_rate(call(), rate), |r| {
                r.components[0].media_type = Some(media_type)
            }),
        );
        assert_eq!(
            policing(&mut world, "s"),
            Some(Policing {
                rate,
                burst,
                peak: None
            })
        );
    }
}

#[test]
fn a_media_type_has_a_highest_bandwidth_and_may_have_no_rtcp() {
    let mut world = World::with(|s| s.media[MediaType::Audio as usize].max_bandwidth = 100_000);
    world.bind("s", at_rate(call(), 100_000));
    world.refuse(
        "s",
        at_rate(call(), 100_001),
        Cause::QosProfileFailure,
        "the most for Audio",
    );
    world.reserve(
        "t",
        only(1, |component| component.media_type = Some(MediaType::Data)),
    );
    let stream = world.streams("t")[0][ACCESS];
    assert_eq!((stream.rtcp, stream.payload), (None, Payload::Opaque));
}

#[test]
fn priority_and_emergency_reach_the_context() {
    let mut world = World::new();
    let urgent = |priority| {
        with(call(), |request| {
            request.components[0].priority = Some(priority);
            request.service_class = Some("Emergency".into());
        })
    };
    world.refuse("s", urgent(8), Cause::PriorityNotGranted, "highest, 7");
    world.bind("s", urgent(5));
    let context = world.context_at_gateway("s").unwrap();
    assert_eq!(world.bgf.gateway.precedence(context), Some((5, true)));
}

#[test]
fn an_address_realm_selects_the_access_realm() {
    let mut world = World::with(|s| s.afs[0].address_realms = [("vpn".into(), RealmId(2))].into());
    for (name, access) in [("VPN", 2), ("example.com", 0)] {
        world.bind(
            name,
            with(call_between(NOWHERE, FAR), |request| {
                request.address = Some(UniqueAddress {
                    prefix: None,
                    realm: Some(name.into()),
                });
            }),
        );
        assert_eq!(
            world.spdf.find(name).unwrap().realms,
            Some([access, 1].map(RealmId))
        );
    }
    let swapped = Some([1, 0].map(RealmId));
    let output = world.bind(
        "s",
        with(call_between(FAR, PHONE), |request| request.realms = swapped),
    );
    assert_eq!(output[0].address, at("192.168.0.1:1").address);
}
