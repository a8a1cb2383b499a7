//! The built-in A-RACF.

use bgf_gateway::ia;
use bgf_spdf::settings::{Aracf, Limits, Settings};
use bgf_spdf::{AbortCause, AfId, Cause, Notice, Reservation, UniqueAddress};

use crate::requests::*;
use crate::world::*;

const NO_ROOM: Cause = Cause::InsufficientResources;

fn calls(most: u64) -> Limits {
    Limits {
        calls: Some(most),
        ..Limits::default()
    }
}

fn of_priority(request: Reservation, priority: u8) -> Reservation {
    with(request, |request| request.priority = Some(priority))
}

fn emergency() -> Reservation {
    with(call(), |request| {
        request.service_class = Some("emergency".into())
    })
}

fn from_user(name: &str) -> Reservation {
    with(call(), |request| request.user_name = Some(name.into()))
}

fn from_line(address: &str, realm: &str) -> Reservation {
    let prefix = Some(format!("{address}/32").parse().unwrap());
    with(call(), |request| {
        request.address = Some(UniqueAddress {
            prefix,
            realm: Some(realm.into()),
        })
    })
}

fn victims(world: &mut World) -> Vec<String> {
    let notices = world.notices.drain(..);
    let abort = Notice::Abort(AbortCause::InsufficientBearerResources);
    notices
        .inspect(|(_, notice)| assert_eq!(*notice, abort))
        .map(|(session, _)| session)
        .collect()
}

#[test]
fn each_kind_of_limit_holds_and_is_given_back() {
    let limits: [(&str, Edit<Settings>); 5] = [
        (
            "AF p-cscf has no room: its limit for this call is 2 calls",
            |s| s.afs[0].limits = calls(2),
        ),
        ("realm core has no room", |s| {
            s.realms[1].limits.streams = Some(2)
        }),
        ("208000 bit/s of uplink", |s| {
            s.realms[0].limits.uplink = Some(208_000)
        }),
        ("bit/s of downlink", |s| {
            s.afs[0].limits.downlink = Some(311_999)
        }),
        ("the subscriber", |s| {
            s.admission.subscriber = Some(calls(2))
        }),
    ];
    for (text, limit) in limits {
        let mut world = World::with(limit);
        world.bind("a", from_user("alice"));
        world.bind("b", from_user("Alice"));
        world.bind("b", from_user("Alice"));
        world.refuse("c", from_user("alice"), NO_ROOM, text);
        world.terminate("a").unwrap();
        world.bind("c", from_user("alice"));
        world.terminate("b").unwrap();
        world.terminate("c").unwrap();
        world.assert_empty();
    }
}

#[test]
fn a_modification_is_charged_its_difference_and_a_failed_one_nothing() {
    let mut world = World::with(|settings| settings.afs[0].limits.uplink = Some(300_000));
    world.bind("a", call());
    world.refuse("a", at_rate(call(), 292_001), NO_ROOM, "uplink");
    world.is_bgf_slow = true;
    world.ask("a", Some(at_rate(call(), 292_000)));
    world.is_bgf_slow = false;
    world.refuse("b", call(), NO_ROOM, "uplink");
    world.bgf_answers(Some(ia::Error::Unreachable));
    world.bind("b", call());
    world.bind("a", at_rate(call(), 10_000));
    world.bind("c", call());
}

#[test]
fn subscribers_have_profiles_by_name_or_by_line() {
    let mut world = World::with(|settings| {
        let admission = &mut settings.admission;
        admission.subscriber = None;
        admission.users.insert("pbx".into(), calls(2));
        admission
            .addresses
            .insert("10.0.0.0/8".parse().unwrap(), vec![(None, calls(1))]);
        admission.addresses.insert(
            "10.1.0.0/16".parse().unwrap(),
            vec![(Some("vpn".into()), calls(0))],
        );
        settings.afs[1].has_subscribers = false;
    });
    world.bind("pbx 1", from_user("PBX"));
    world.bind("pbx 2", from_user("pbx"));
    world.refuse("s", from_user("pbx"), NO_ROOM, "2 calls");
    for (address, realm) in [("10.1.0.1", "a"), ("10.1.0.2", "a"), ("10.1.0.1", "b")] {
        world.bind(&format!("{address} {realm}"), from_line(address, realm));
    }
    world.refuse("s", from_line("10.1.0.1", "A"), NO_ROOM, "1 calls");
    world.refuse("s", from_line("10.1.0.3", "VPN"), NO_ROOM, "0 calls");
    for unknown in [from_user("eve"), from_line("11.0.0.1", "a"), call()] {
        world.refuse("s", unknown, Cause::AccessProfileFailure, "no subscriber");
    }
    world.bind("sos", emergency());
    world.af = AfId(1);
    world.bind("ibcf", call());
}

#[test]
fn reserved_room_is_for_priority_and_emergency_calls() {
    let mut world = World::with(|settings| {
        settings.realms[0].limits = Limits {
            reserved_percent: 50,
            ..calls(4)
        };
        (
            settings.admission.preempt,
            settings.admission.privileged_priority,
        ) = (false, 3);
        settings.afs[1].handling.aracf = Aracf::None;
    });
    world.bind("a", call());
    world.bind("b", offer());
    world.refuse("c", of_priority(call(), 2), NO_ROOM, "2 calls");
    world.bind("c", of_priority(call(), 3));
    world.bind("d", emergency());
    world.refuse("e", emergency(), NO_ROOM, "4 calls");
    world.bind("b", at_rate(call(), 200_000));
    world.af = AfId(1);
    world.bind("uncounted", call());
}

#[test]
fn preemption_takes_the_lowest_then_the_newest_and_frees_their_ports() {
    let mut world = World::with(|settings| settings.realms[0].limits.streams = Some(PAIRS as u64));
    world.bind("old", call());
    world.bind("new", call());
    world.bind("middling", of_priority(call(), 1));
    for session in 3..PAIRS {
        world.bind(&session.to_string(), of_priority(call(), 7));
    }
    world.refuse("equal", call(), NO_ROOM, "streams");
    for victim in ["new", "old"] {
        world.bind(&format!("over {victim}"), of_priority(call(), 7));
        assert_eq!(victims(&mut world), [victim]);
    }
    world.refuse("greedy", of_priority(two_streams(), 7), NO_ROOM, "streams");
    assert!(victims(&mut world).is_empty(), "no call ends in vain");
    world.bind(
        "sos",
        with(two_streams(), |request| {
            request.service_class = emergency().service_class
        }),
    );
    assert_eq!(victims(&mut world), ["middling", "over old"]);
    assert_eq!(
        (world.gates("sos"), world.spdf.counts().preempted),
        ([true; 4], 4)
    );
}

#[test]
fn one_victim_makes_room_in_all_of_its_budgets() {
    let mut world = World::with(|settings| {
        (settings.afs[0].limits, settings.realms[0].limits) = (calls(2), calls(2));
    });
    world.bind("a", call());
    world.bind("b", call());
    world.bind("sos", emergency());
    assert_eq!(victims(&mut world), ["b"]);
}
