//! Admission, election, watchdog, disconnection and reconnection.

use bgf_diameter::codec::{Name, Status, command};
use bgf_diameter::node::{Command, MAX_STRANGERS};
use bgf_diameter::settings::Peer;

use crate::rig::*;

fn dpr(cause: u32) -> Frame {
    Frame::request(command::DISCONNECT_PEER, "a", |out| {
        out.u32(Name::DisconnectCause, cause);
    })
}

#[test]
fn peers_are_admitted_by_identity_address_and_security() {
    let from = |host: &str, net: &str| Peer {
        addresses: vec![net.parse().unwrap()],
        ..Peer::new(host)
    };
    let secure = Peer {
        require_tls: true,
        ..Peer::new("secure")
    };
    let mut rig = Rig::new([
        from("near", "192.0.2.0/24"),
        from("far", "198.51.100.0/24"),
        secure,
        behind("hidden", &["near"]),
    ]);
    for (host, expected) in [
        ("stranger", 3010),
        ("far", 3010),
        ("hidden", 3010),
        ("secure", 5017),
        ("bad\nname", 5004),
        ("NEAR", 2001),
    ] {
        let (link, code) = rig.try_open(host);
        assert_eq!(code, expected, "{host}");
        assert_eq!(rig.node.is_draining(link), code != 2001);
    }
    assert_eq!(rig.node.counters().refused_links, 5);
}

#[test]
fn a_peer_needs_a_common_application_unless_it_is_a_relay() {
    let mut rig = Rig::new([Peer::new("a")]);
    for (application, expected) in [(4, 5010), (0xffff_ffff, 2001)] {
        let cer = Frame::cer("a", |out| out.u32(Name::AuthApplicationId, application));
        let link = rig.accept();
        assert_eq!(rig.ask(link, &cer).code(), expected);
    }
}

#[test]
fn a_second_link_of_a_peer_is_refused_and_the_first_is_probed() {
    let mut rig = Rig::new([Peer::new("a")]);
    let first = rig.open("a");
    assert_eq!(rig.try_open("a").1, 5012);
    assert_eq!(rig.one(first).header().command, command::DEVICE_WATCHDOG);
    assert!(rig.node.is_open(FIRST));
}

#[test]
fn silent_connections_time_out_and_cannot_crowd_out_a_peer() {
    let mut rig = Rig::new([Peer::new("a")]);
    let silent: Vec<_> = (0..MAX_STRANGERS).map(|_| rig.accept()).collect();
    rig.open("a");
    assert!(rig.has_closed(silent[0]));
    rig.wait(10);
    assert_eq!(rig.commands().len(), MAX_STRANGERS - 1);
    assert!(rig.node.is_open(FIRST));
}

#[test]
fn the_winner_of_an_election_closes_its_own_connection() {
    let mut rig = Rig::new([called("a")]);
    let (ours, _) = rig.dial();
    rig.open("a");
    assert!(rig.has_closed(ours));
}

#[test]
fn the_loser_of_an_election_keeps_its_own_connection_unless_that_fails() {
    for ours_works in [true, false] {
        let mut rig = Rig::new([called("Z")]);
        let (ours, cer) = rig.dial();
        let theirs = rig.accept();
        rig.tell(theirs, &Frame::cer("z", our_application));
        assert_eq!(rig.sent(theirs), []);
        if ours_works {
            rig.tell(ours, &cer.answer("z", Status::SUCCESS));
            assert!(rig.has_closed(theirs));
        } else {
            rig.node.closed(ours, "reset", rig.now);
            assert_eq!(rig.one(theirs).code(), 2001);
        }
        assert!(rig.node.is_open(FIRST));
    }
}

#[test]
fn a_cea_that_refuses_or_names_another_host_opens_nothing() {
    for (host, status) in [("b", Status::SUCCESS), ("a", Status::UNKNOWN_PEER)] {
        let mut rig = Rig::new([called("a")]);
        let (link, cer) = rig.dial();
        rig.tell(link, &cer.answer(host, status));
        assert!(rig.has_closed(link) && !rig.node.is_open(FIRST));
    }
}

#[test]
fn the_watchdog_probes_then_suspects_then_closes() {
    let mut rig = Rig::new([Peer::new("a")]);
    let link = rig.open("a");
    rig.wait(27);
    assert_eq!(rig.sent(link), []);
    rig.wait(5);
    let dwr = rig.one(link);
    rig.tell(link, &dwr.answer("a", Status::SUCCESS));
    rig.wait(TW);
    assert_eq!(rig.one(link).header().command, command::DEVICE_WATCHDOG);
    rig.wait(TW);
    rig.request(FIRST, 1).unwrap();
    assert_eq!(rig.sent(link), [], "a suspect link takes no request");
    assert!(!rig.has_closed(link));
    rig.wait(TW);
    assert!(rig.has_closed(link));
}

#[test]
fn a_link_that_replaces_a_failed_one_answers_three_probes_first() {
    let mut rig = Rig::new([called("a")]);
    let (link, cer) = rig.dial();
    rig.tell(link, &cer.answer("a", Status::SUCCESS));
    rig.node.closed(link, "write failed", rig.now);
    let (link, cer) = rig.dial();
    rig.tell(link, &cer.answer("a", Status::SUCCESS));
    rig.request(FIRST, 1).unwrap();
    for _ in 0..3 {
        let dwr = rig.one(link);
        assert_eq!(dwr.header().command, command::DEVICE_WATCHDOG);
        rig.tell(link, &dwr.answer("a", Status::SUCCESS));
    }
    rig.wait(0);
    assert_eq!(rig.one(link).header().command, command::RE_AUTH);
}

#[test]
fn attempts_take_the_endpoints_in_turn_and_slow_down_to_tc() {
    let endpoints = ["tcp://192.0.2.1", "sctp://192.0.2.2"].map(|it| it.parse().unwrap());
    let mut rig = Rig::new([Peer {
        connect: endpoints.to_vec(),
        ..Peer::new("a")
    }]);
    let mut times = Vec::new();
    for second in 0..130 {
        rig.wait(second.min(1));
        if let [Command::Connect(link, _, endpoint)] = &rig.commands()[..] {
            assert_eq!(*endpoint, endpoints[times.len() % 2]);
            times.push(second);
            rig.node.closed(*link, "refused", rig.now);
        }
    }
    assert_eq!(times, [0, 1, 2, 4, 6, 10, 14, 22, 30, 46, 62, 92, 122]);
}

#[test]
fn after_a_dpr_we_call_again_only_if_it_was_a_reboot_or_we_must() {
    for (cause, calls_again) in [(0, true), (1, false), (2, false)] {
        let mut rig = Rig::new([called("a")]);
        let (link, cer) = rig.dial();
        rig.tell(link, &cer.answer("a", Status::SUCCESS));
        assert_eq!(rig.ask(link, &dpr(cause)).code(), 2001);
        assert!(rig.node.is_draining(link));
        rig.wait(60);
        assert_eq!(rig.attempt().is_some(), calls_again);
        rig.request(FIRST, 1).unwrap();
        rig.wait(0);
        assert_eq!(rig.attempt().is_some(), !calls_again);
    }
}

#[test]
fn stopping_takes_leave_and_does_not_wait_long() {
    let mut rig = Rig::new([Peer::new("a")]);
    let link = rig.open("a");
    rig.node.stop(rig.now);
    assert_eq!(rig.one(link).header().command, command::DISCONNECT_PEER);
    assert!(!rig.node.has_stopped());
    let latecomer = rig.accept();
    assert!(rig.has_closed(latecomer));
    rig.wait(2);
    assert!(rig.node.has_stopped());
}

#[test]
fn only_a_higher_origin_state_id_means_a_restart() {
    let mut rig = Rig::new([Peer::new("a")]);
    let link = rig.open("a");
    for (state_id, restarts) in [(5, 0), (5, 0), (0, 0), (4, 0), (6, 1), (6, 1)] {
        let dwr = Frame::request(command::DEVICE_WATCHDOG, "a", |out| {
            out.u32(Name::OriginStateId, state_id);
        });
        assert_eq!(rig.ask(link, &dwr).code(), 2001);
        assert_eq!(rig.seen.restarts.len(), restarts);
    }
}
