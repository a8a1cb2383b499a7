//! The rules of service information: gates, rates, precedence, removal and grouping.

use bgf_spdf::FlowStatus::{self, Disabled, Enabled, EnabledDownlink, EnabledUplink, Removed};
use bgf_spdf::{Action, Cause, MediaComponent, Reservation, SubComponent, UniqueAddress};

use crate::requests::*;
use crate::world::*;

const INVALID: Cause = Cause::InvalidServiceInformation;

fn status(status: FlowStatus) -> Reservation {
    only(1, |component| component.status = Some(status))
}

/// A call whose flows name no bandwidth.
fn unrated(change: impl FnOnce(&mut MediaComponent)) -> Reservation {
    with(call(), |request| {
        for flow in &mut request.components[0].flows {
            (flow.uplink, flow.downlink) = (None, None);
        }
        change(&mut request.components[0]);
    })
}

#[test]
fn flow_status_gates_media_and_leaves_rtcp_open() {
    let mut world = World::new();
    world.bind(
        "s",
        with(call(), |request| request.components[0].status = None),
    );
    assert_eq!(world.gates("s"), [true; 4]);
    for (given, up, down) in [
        (EnabledUplink, true, false),
        (EnabledDownlink, false, true),
        (Disabled, false, false),
        (Enabled, true, true),
    ] {
        world.reserve("s", status(given));
        assert_eq!(world.gates("s"), [up, down, true, true], "{given:?}");
        assert_eq!(world.rates("s"), [96_000, 96_000, 8_000, 8_000]);
    }
}

#[test]
fn gates_follow_the_status_though_only_one_direction_is_described() {
    let mut world = World::new();
    world.bind(
        "s",
        with(call(), |request| {
            for flow in &mut request.components[0].flows {
                flow.rules.truncate(1);
                flow.uplink = None;
            }
        }),
    );
    assert_eq!(world.gates("s"), [true; 4]);
    assert_eq!(world.rates("s"), [96_000, 96_000, 8_000, 8_000]);
}

#[test]
fn unmarked_rtcp_keeps_the_next_port_and_obeys_the_status() {
    let mut world = World::new();
    let output = world.bind(
        "s",
        with(call(), |request| {
            request.components[0].flows[1].usage = None
        }),
    );
    assert_eq!(output[2], next(output[0]));
    world.reserve("s", status(EnabledUplink));
    assert_eq!(world.gates("s"), [true, false, true, false]);
}

#[test]
fn flows_on_ports_apart_get_a_stream_each() {
    let mut world = World::new();
    world.bind(
        "s",
        with(call(), |request| {
            request.components[0].flows[1] = SubComponent {
                number: 2,
                ..audio(1, "192.168.0.2:7000").flows.remove(0)
            };
            request.bindings = list(&[PHONE, FAR, "192.168.0.2:7000", "10.0.0.2:7000"]);
        }),
    );
    let streams = world.streams("s");
    assert_eq!(streams[1][CORE].media.remote, Some(at("10.0.0.2:7000")));
}

#[test]
fn a_component_with_no_flows_is_one_stream_with_rtcp() {
    let mut world = World::new();
    let bare = only(1, |component| component.downlink = Some(64_000));
    world.bind(
        "s",
        with(bare, |request| request.bindings = list(&[PHONE, FAR])),
    );
    assert_eq!(
        (world.gates("s"), world.rates("s")),
        ([true; 4], [64_000, 64_000, 3_200, 3_200])
    );
    world.reserve("s", status(Disabled));
    assert_eq!(world.gates("s"), [false; 4]);
    let locals = world.locals("s");
    world.bind("s", call());
    assert_eq!((world.streams("s").len(), world.locals("s")), (1, locals));
}

#[test]
fn a_flow_comes_before_its_component_until_the_component_speaks_again() {
    let mut world = World::new();
    world.bind(
        "s",
        with(call(), |request| {
            let component = &mut request.components[0];
            (component.uplink, component.flows[0].status) = (Some(50_000), Some(EnabledUplink));
        }),
    );
    assert_eq!((world.rates("s")[0], world.gates("s")[1]), (96_000, false));
    world.reserve("s", only(1, |component| component.uplink = Some(40_000)));
    assert_eq!(
        (&world.rates("s")[..2], world.gates("s")[1]),
        (&[40_000, 96_000][..], false)
    );
    world.reserve("s", status(Enabled));
    assert_eq!(world.gates("s"), [true; 4]);
}

#[test]
fn rtcp_takes_rs_and_rr_else_a_twentieth() {
    for (rs, rr, rate) in [
        (None, None, 6_400),
        (Some(600), Some(2_000), 2_600),
        (Some(600), None, 6_400),
        (None, Some(9_000), 9_000),
        (Some(0), Some(0), 0),
        (Some(u32::MAX), Some(1), u32::MAX),
    ] {
        let mut world = World::new();
        world.bind(
            "s",
            unrated(|component| (component.rs, component.rr) = (rs, rr)),
        );
        assert_eq!(world.rates("s"), [128_000, 128_000, rate, rate]);
        assert_eq!(world.gates("s")[2], rate > 0);
    }
}

#[test]
fn new_rules_replace_those_of_both_directions() {
    let mut world = World::new();
    world.bind("s", call());
    world.reserve(
        "s",
        only_flow(1, |flow| {
            flow.rules = rules(&["permit in 17 from 192.168.0.9 to any"])
        }),
    );
    assert_eq!(world.goes_to("s", ACCESS, PHONE), None);
    world.reserve("s", only_flow(1, |flow| flow.uplink = Some(90_000)));
    assert_eq!(world.goes_to("s", ACCESS, PHONE), None);
    world.reserve(
        "s",
        only_flow(1, |flow| {
            flow.rules = rules(&["permit out 17 from any to any"])
        }),
    );
    assert_eq!(world.gates("s"), [true; 4]);
}

#[test]
fn removed_flows_stop_and_the_last_frees_the_ports() {
    let mut world = World::new();
    world.bind("s", call());
    world.reserve("s", only_flow(2, |flow| flow.status = Some(Removed)));
    assert_eq!(world.gates("s"), [true, true, false, false]);
    world.reserve("s", only_flow(1, |flow| flow.status = Some(Removed)));
    assert_eq!(
        (world.bgf.gateway.contexts(), world.spdf.counts().sessions),
        (0, 1)
    );
    // SDP can use a refused media line again.
    world.bind("s", call());
    assert_eq!(world.gates("s"), [true; 4]);
    world.reserve("s", only_flow(1, |flow| flow.status = Some(Removed)));
    assert_eq!(
        world.streams("s")[0][ACCESS].mode,
        bgf_gateway::ia::Mode::Inactive
    );
}

#[test]
fn a_session_may_begin_with_no_media() {
    let mut world = World::new();
    world.reserve("s", Reservation::default());
    assert_eq!(world.bgf.gateway.contexts(), 0);
    world.bind("s", call());
    assert_eq!(world.gates("s"), [true; 4]);
}

#[test]
fn malformed_service_information_changes_nothing() {
    let faults: [(&str, Edit<Reservation>); 8] = [
        ("component 1 stands twice", |r| {
            r.components.push(audio(1, PHONE))
        }),
        ("flow 1 of media component 1 stands twice", |r| {
            r.components[0].flows[1].number = 1
        }),
        ("for one direction", |r| {
            r.components[0].flows[0].rules = rules(&["permit in 17 from any to any"; 2])
        }),
        ("more than two", |r| {
            r.components[0].flows[0]
                .rules
                .extend(rules(&["permit in 17 from any to any"; 2]))
        }),
        ("not UDP", |r| {
            r.components[0].flows[0].rules = rules(&["permit in 6 from any to any"])
        }),
        ("at most 64", |r| {
            r.components = (2..=65).map(|number| audio(number, PHONE)).collect()
        }),
        ("of 32 flows", |r| {
            r.components[0].flows.resize(33, SubComponent::default())
        }),
        ("User-Name is longer", |r| {
            r.user_name = Some("u".repeat(1025))
        }),
    ];
    let mut world = World::new();
    world.bind("s", offer());
    for (text, fault) in faults {
        world.refuse("s", with(call(), fault), INVALID, text);
    }
    world.refuse(&"s".repeat(1025), call(), INVALID, "Session-Id");
}

#[test]
fn some_values_may_be_repeated_or_omitted_but_not_changed() {
    let first = with(call(), |request| {
        request.actions = [Action::LossOfBearer].into_iter().collect();
        request.charging_id = Some(b"1".into());
        request.service_class = Some("gold".into());
        request.user_name = Some("alice".into());
        request.address = Some(UniqueAddress::default());
        request.priority = Some(2);
    });
    let changes: [(&str, Edit<Reservation>); 7] = [
        ("Specific-Action", |r| {
            r.actions.insert(Action::ReleaseOfBearer)
        }),
        ("AF-Charging-Identifier", |r| {
            r.charging_id = Some(b"2".into())
        }),
        ("Service-Class", |r| r.service_class = Some("lead".into())),
        ("User-Name", |r| r.user_name = Some("bob".into())),
        ("Globally-Unique-Address", |r| {
            r.address.as_mut().unwrap().realm = Some(b"x".into())
        }),
        ("Reservation-Priority", |r| r.priority = Some(0)),
        ("Reservation-Priority", |r| {
            r.components[0].priority = Some(1)
        }),
    ];
    let mut world = World::new();
    for request in [first.clone(), first.clone(), call()] {
        world.bind("s", request);
    }
    for (avp, change) in changes {
        world.refuse(
            "s",
            with(first.clone(), change),
            INVALID,
            &format!("{avp} may not change"),
        );
    }
}

#[test]
fn grouping_may_be_loosened_but_not_tightened() {
    let grouped = |request, groups: &[&[u32]]| {
        let group = |members: &&[u32]| members.iter().map(|&number| flows(number, &[])).collect();
        with(request, |request| {
            request.groups = groups.iter().map(group).collect()
        })
    };
    let mut world = World::new();
    world.refuse(
        "s",
        grouped(two_streams(), &[&[1], &[1, 2]]),
        INVALID,
        "two groups",
    );
    world.refuse(
        "s",
        grouped(two_streams(), &[&[1], &[]]),
        INVALID,
        "stand alone",
    );
    world.refuse(
        "s",
        grouped(two_streams(), &[&[3]]),
        INVALID,
        "unknown flows",
    );
    world.bind("s", grouped(call(), &[&[1]]));
    world.bind("s", grouped(two_streams(), &[&[1], &[2]]));
    world.bind("s", two_streams());
    world.bind("s", grouped(two_streams(), &[&[2], &[1]]));
    world.bind("s", grouped(two_streams(), &[&[1, 2]]));
    world.refuse(
        "s",
        grouped(two_streams(), &[&[1], &[2]]),
        INVALID,
        "restrict",
    );
    world.bind("s", grouped(two_streams(), &[&[]]));
    world.refuse("s", grouped(two_streams(), &[&[1]]), INVALID, "restrict");
}
