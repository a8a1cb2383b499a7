//! The binding lists, address families and where media is sent.

use bgf_gateway::ia::{Family, RealmId};
use bgf_spdf::settings::BindingForm;
use bgf_spdf::{Cause, FlowStatus, Reservation};

use crate::requests::*;
use crate::world::*;

const PHONE_RTCP: &str = "192.168.0.2:23943";
const PHONE6: &str = "[2001:db8:a::2]:5000";

fn listing(elements: &[&str]) -> Reservation {
    with(call(), |request| request.bindings = list(elements))
}

#[test]
fn a_pair_for_each_flow_reserved_then_committed() {
    let mut world = World::new();
    let offered = world.bind("s", offer());
    let [access, core] = world.locals("s");
    assert_eq!(
        (access.address, core.address),
        (at("192.168.0.1:1").address, at("10.0.0.1:1").address)
    );
    assert_eq!(offered, [core, at(NOWHERE), next(core), at(NOWHERE)]);
    assert_eq!(world.goes_to("s", CORE, FAR), None);

    assert_eq!(
        world.bind("s", call()),
        [core, access, next(core), next(access)]
    );
    assert_eq!(world.gates("s"), [true; 4]);
    world.terminate("s").unwrap();
    assert_eq!(world.send(CORE, at(FAR), core), None);
    world.assert_empty();
}

#[test]
fn a_pair_for_each_component_has_rtcp_on_the_next_port() {
    let mut world = World::new();
    let output = world.bind("s", listing(&[PHONE, FAR]));
    let [access, core] = world.locals("s");
    assert_eq!(output, [core, access]);
    assert_eq!(world.gates("s"), [true; 4]);
}

#[test]
fn one_address_for_each_flow_takes_its_side_from_the_out_rule() {
    let mut world = World::new();
    let offered = world.bind("s", listing(&[PHONE, PHONE_RTCP]));
    let answered = world.bind("s", listing(&[FAR, "10.0.0.2:1111"]));
    let [access, core] = world.locals("s");
    assert_eq!(
        (offered, answered),
        (vec![core, next(core)], vec![access, next(access)])
    );
    assert_eq!(world.gates("s"), [true; 4]);
}

#[test]
fn a_forced_form_decides_what_would_be_misread() {
    let mut world = World::with(|s| s.afs[0].binding_form = Some(BindingForm::PairPerComponent));
    world.bind("s", listing(&[PHONE, "192.168.0.2:7000"]));
    assert_eq!(
        world.goes_to("s", ACCESS, PHONE),
        Some(at("192.168.0.2:7000"))
    );
    world.refuse(
        "t",
        call(),
        Cause::InvalidServiceInformation,
        "form configured",
    );
}

#[test]
fn a_list_that_fits_no_form_is_refused() {
    let mut world = World::new();
    let cause = Cause::InvalidServiceInformation;
    world.refuse(
        "s",
        listing(&[PHONE, FAR, PHONE]),
        cause,
        "3 addresses does not fit 2 flows",
    );
    world.refuse(
        "s",
        listing(&[PHONE, "224.0.0.9:5000"]),
        cause,
        "not a unicast",
    );
    world.assert_empty();
}

#[test]
fn a_list_follows_the_order_of_the_request() {
    let mut world = World::new();
    let output = world.bind(
        "s",
        with(two_streams(), |request| {
            request.components.reverse();
            request.bindings = list(&["192.168.0.2:30000", "10.0.0.2:3000", PHONE, FAR]);
        }),
    );
    assert_eq!(output[3], world.locals("s")[ACCESS]);
    assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at(FAR)));
}

#[test]
fn a_list_may_cover_the_request_or_the_whole_session() {
    let mut world = World::new();
    let first = world.bind("s", two_streams());
    let whole = with(two_streams(), |request| drop(request.components.remove(0)));
    assert_eq!(world.bind("s", whole.clone()), first);
    let part = with(whole, |request| {
        drop(request.bindings.as_mut().unwrap().drain(..4))
    });
    assert_eq!(world.bind("s", part), first[4..]);
    let bare = with(two_streams(), |request| request.components.clear());
    assert_eq!(world.bind("s", bare), first);
}

#[test]
fn a_removed_component_may_be_listed_or_left_out() {
    let removing = |elements: Option<_>| {
        with(two_streams(), |request| {
            request.components[1].status = Some(FlowStatus::Removed);
            request.bindings = elements.or(request.bindings.take());
        })
    };
    for (elements, kept) in [
        (None, 4),
        (call().bindings, 4),
        (list(&[PHONE, FAR, NOWHERE, NOWHERE]), 2),
        (list(&[PHONE, FAR, "192.168.0.2:30000", "10.0.0.2:3000"]), 2),
    ] {
        let mut world = World::new();
        let first = world.bind("s", two_streams());
        let output = world.bind("s", removing(elements));
        assert_eq!(output[..kept], first[..kept]);
        assert!(output[kept..].iter().all(|&rest| rest == at(NOWHERE)));
        assert_eq!((world.streams("s").len(), world.gates("s")), (1, [true; 4]));
    }
}

#[test]
fn the_list_decides_and_a_rule_serves_where_it_is_silent() {
    let towards = |destination: &str| {
        let uplink = format!("permit in 17 from any to {}", destination.replace(':', " "));
        only_flow(1, |flow| flow.rules = rules(&[&uplink]))
    };
    let mut world = World::new();
    world.bind(
        "s",
        with(towards("10.0.0.7:7000"), |r| {
            r.bindings = list(&[PHONE, FAR])
        }),
    );
    assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at(FAR)));
    // Neither the same rule again, nor the gateway's own address, moves the far end.
    for destination in [
        "10.0.0.7:7000".to_owned(),
        world.locals("s")[ACCESS].to_string(),
        NOWHERE.to_owned(),
    ] {
        world.reserve("s", towards(&destination));
        assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at(FAR)));
    }
    world.reserve("s", towards("10.0.0.8:8000"));
    assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at("10.0.0.8:8000")));
}

#[test]
fn ports_stay_while_the_far_end_moves_or_holds() {
    let mut world = World::new();
    let output = world.bind("s", call());
    world.bind("s", call_between(PHONE, NOWHERE));
    assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at(FAR)));
    for (far, reached) in [
        ("0.0.0.0:1110", None),
        ("10.0.0.3:50", Some(at("10.0.0.3:50"))),
    ] {
        assert_eq!(world.bind("s", call_between(PHONE, far)), output);
        assert_eq!(world.goes_to("s", ACCESS, PHONE), reached);
    }
}

#[test]
fn rtcp_goes_to_any_port_or_shares_the_media_port() {
    let mut world = World::new();
    world.bind("apart", listing(&[PHONE, FAR, PHONE_RTCP, "10.0.0.9:9"]));
    let local = next(world.locals("apart")[ACCESS]);
    assert_eq!(
        world.send(ACCESS, at(PHONE_RTCP), local).unwrap().to,
        at("10.0.0.9:9")
    );

    let output = world.bind("mux", listing(&[PHONE, FAR, PHONE_RTCP, FAR]));
    let [access, core] = world.locals("mux");
    assert_eq!(output, [core, access, next(core), access]);
    let report = [0x80, 201, 0, 1, 0, 0, 0, 7];
    let down = world.send_payload(CORE, at(FAR), core, &report).unwrap();
    let up = world
        .send_payload(ACCESS, at(PHONE_RTCP), next(access), &report)
        .unwrap();
    assert_eq!((down.to, up.from, up.to), (at(PHONE_RTCP), core, at(FAR)));
}

#[test]
fn families_mix_and_keep_their_order() {
    let mut world = World::new();
    let output = world.bind("s", call_between(PHONE6, FAR));
    let families: Vec<_> = output.iter().map(|local| local.family()).collect();
    assert_eq!(families, [Family::V4, Family::V6, Family::V4, Family::V6]);
    assert_eq!(world.gates("s"), [true; 4]);
}

#[test]
fn an_unknown_side_takes_the_configured_family_else_the_others_else_the_realms() {
    for (configured, realm, phone, expected) in [
        (Some(Family::V4), 1, PHONE6, Family::V4),
        (None, 1, PHONE6, Family::V6),
        (None, 1, PHONE, Family::V4),
        (None, 2, PHONE, Family::V6),
    ] {
        let mut world = World::with(|settings| {
            settings.afs[0].families[CORE] = configured;
            settings.afs[0].realms = Some([RealmId(0), RealmId(realm)]);
        });
        assert_eq!(
            world.bind("s", call_between(phone, NOWHERE))[0].family(),
            expected
        );
    }
}

#[test]
fn a_family_can_change_only_until_the_af_has_been_told() {
    let mut world = World::new();
    world.bind("s", call_between(NOWHERE, NOWHERE));
    assert_eq!(
        world.bind("s", call_between(PHONE6, NOWHERE))[0].family(),
        Family::V6
    );
    world.refuse(
        "s",
        call_between(PHONE6, FAR),
        Cause::BindingFailure,
        "life of the session",
    );
}

#[test]
fn no_port_or_no_such_family_is_a_binding_failure() {
    let mut world = World::with(|s| s.afs[1].realms = Some([RealmId(0), RealmId(2)]));
    for session in 1..PAIRS {
        world.bind(&session.to_string(), call());
    }
    world.refuse(
        "s",
        two_streams(),
        Cause::BindingFailure,
        "no free IPv4 ports",
    );
    world.bind("s", call());
    world.refuse(
        "s",
        two_streams(),
        Cause::BindingFailure,
        "no free IPv4 ports",
    );
    world.terminate("s").unwrap();
    world.af.0 = 1;
    world.refuse(
        "t",
        call(),
        Cause::BindingFailure,
        "six has no IPv4 address",
    );
}
