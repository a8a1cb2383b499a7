//! Who may send, and where the replies go.

use crate::rig::*;

const PRIVATE: &str = "10.0.0.7:4000";
const NAT: &str = "192.0.2.99:31000";
const STRANGER: &str = "192.0.2.66:4000";

/// Gives where the phone and Bob are to send.
fn call(rig: &mut Rig, words: &str, phone: &str) -> [std::net::SocketAddr; 2] {
    let bobs = rig.offer(words, &audio(phone, "")).gate(0);
    [rig.answer("", &audio(BOB, "")).gate(0), bobs]
}

#[test]
fn a_nated_phone_is_latched_and_a_stranger_is_not() {
    for words in [
        "",
        "SIP-source-address",
        "SIP+source+address",
        "trust-address symmetric",
    ] {
        let mut rig = Rig::new();
        let gates = call(
            &mut rig,
            &format!("received-from=IP4,192.0.2.99 {words}"),
            PRIVATE,
        );
        let before = if words.starts_with("SIP") {
            "192.0.2.99:4000"
        } else {
            PRIVATE
        };
        assert_eq!(rig.speak(STRANGER, gates[0]), None);
        assert_eq!(rig.speak("198.51.100.66:6000", gates[1]), None);
        assert_eq!(rig.speak(BOB, gates[1]), Some(at(before)));
        assert_eq!(rig.heard([NAT, BOB], gates), [true; 2]);
        for _ in 0..5 {
            assert_eq!(rig.speak(STRANGER, gates[0]), None);
            rig.wait(500);
        }
        assert_eq!(rig.heard([NAT, BOB], gates), [true; 2]);
    }
}

#[test]
fn of_the_signalled_and_the_received_from_address_either_can_win() {
    for (signalled, real) in [
        (ALICE, ALICE),
        (ALICE, NAT),
        (PRIVATE, PRIVATE),
        (PRIVATE, NAT),
    ] {
        let mut rig = Rig::new();
        let gates = call(&mut rig, "received-from=IP4,192.0.2.99", signalled);
        let mut lost = 0;
        while rig.speak(real, gates[0]).is_none() {
            assert_eq!(rig.speak(STRANGER, gates[0]), None);
            rig.wait(20);
            lost += 1;
            assert!(lost <= 5, "{real} for {signalled}");
        }
        rig.wait(1000);
        assert_eq!(rig.heard([real, BOB], gates), [true; 2]);
    }
}

#[test]
fn the_same_offer_again_changes_nothing() {
    let mut rig = Rig::new();
    let words = "received-from=IP4,192.0.2.99";
    let gates = call(&mut rig, words, PRIVATE);
    assert_eq!(rig.heard([NAT, BOB], gates), [true; 2]);
    let changes = rig.ia_changes;
    for words in [words, "", "to-tag=b received-from=IP4,192.0.2.99"] {
        assert_eq!(rig.offer(words, &audio(PRIVATE, "")).gate(0), gates[1]);
        assert_eq!(rig.speak(BOB, gates[1]), Some(at(NAT)));
        assert_eq!(rig.answer("", &audio(BOB, "")).gate(0), gates[0]);
    }
    assert_eq!(
        (rig.ia_changes, rig.speak(BOB, gates[1])),
        (changes, Some(at(NAT)))
    );
}

#[test]
fn a_far_end_that_moves_keeps_our_ports_and_its_late_packets_do_not_win() {
    for moved in [CAROL, "198.51.100.10:6100"] {
        for by_reinvite in [true, false] {
            let mut rig = Rig::new();
            let gates = rig.call();
            assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
            match by_reinvite {
                true => assert_eq!(
                    rig.exchange("from-tag=b to-tag=a", &audio(moved, ""), &audio(ALICE, "")),
                    [gates[1], gates[0]]
                ),
                false => assert_eq!(rig.answer("", &audio(moved, "")).gate(0), gates[0]),
            }
            let late = rtp(1, 20);
            rig.send(at(BOB), gates[1], &late);
            assert_eq!(rig.heard([ALICE, moved], gates), [true; 2]);
            rig.wait(3000);
            assert_eq!(rig.send(at(BOB), gates[1], &late), None);
            assert_eq!(rig.heard([ALICE, moved], gates), [true; 2]);
        }
    }
}

#[test]
fn a_nat_that_changes_its_port_is_followed_unless_the_source_is_strict() {
    for (words, follows) in [("", true), ("strict-source", false)] {
        let mut rig = Rig::new();
        let gates = call(
            &mut rig,
            &format!("received-from=IP4,192.0.2.99 {words}"),
            PRIVATE,
        );
        let rebound = "192.0.2.99:31555";
        for _ in 0..3 {
            rig.speak(NAT, gates[0]);
        }
        // Another stream from the same address proves nothing.
        rig.send(at("192.0.2.99:666"), gates[0], &rtp(30_000, 20));
        assert_eq!(rig.speak(BOB, gates[1]), Some(at(NAT)));
        rig.speak(rebound, gates[0]);
        assert_eq!(
            rig.speak(BOB, gates[1]),
            Some(at(if follows { rebound } else { NAT }))
        );
    }
}

#[test]
fn an_asymmetric_phone_is_sent_to_where_it_said() {
    for (words, other_port_passes) in [("asymmetric", true), ("asymmetric strict+source", false)] {
        let mut rig = Rig::new();
        let gates = call(&mut rig, words, ALICE);
        assert_eq!(
            rig.speak("192.0.2.10:9000", gates[0]).is_some(),
            other_port_passes
        );
        assert_eq!(rig.speak(STRANGER, gates[0]), None);
        assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
    }
}

#[test]
fn media_handover_follows_a_phone_to_any_address_once_the_old_one_is_silent() {
    let mut rig = Rig::new();
    let gates = call(&mut rig, "media-handover", ALICE);
    for _ in 0..50 {
        assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
        assert_eq!(rig.speak(STRANGER, gates[0]), None);
        rig.wait(20);
    }
    for roamed in [NAT, "192.0.2.98:5000"] {
        for _ in 0..25 {
            rig.speak(roamed, gates[0]);
            rig.wait(20);
        }
        assert_eq!(rig.heard([roamed, BOB], gates), [true; 2]);
    }
}

#[test]
fn the_operator_can_admit_any_first_source() {
    let mut rig = Rig::with(|settings, _| settings.any_source = true);
    let gates = call(&mut rig, "", PRIVATE);
    assert_eq!(rig.heard([NAT, BOB], gates), [true; 2]);
    assert_eq!(rig.speak(STRANGER, gates[0]), None);
}

#[test]
fn a_stranger_does_not_make_it_try_an_address_that_the_realm_cannot_reach() {
    for (signalled, received_from, real) in
        [(PRIVATE, "192.0.2.99", NAT), (ALICE, "203.0.113.9", ALICE)]
    {
        let mut rig = Rig::with(|settings, _| {
            settings.realms[0].routes = settings.realms[0].addresses.clone();
        });
        let words = format!("received-from=IP4,{received_from}");
        let gates = call(&mut rig, &words, signalled);
        assert_eq!(rig.speak(STRANGER, gates[0]), None);
        rig.wait(250);
        assert_eq!(rig.heard([real, BOB], gates), [true; 2]);
        rig.exchange("to-tag=b", &audio(signalled, ""), &audio(BOB, ""));
        assert_eq!(rig.heard([real, BOB], gates), [true; 2]);
    }
}
