//! One offer, several callees.

use crate::rig::*;

#[test]
fn callees_that_share_the_ports_take_turns_and_the_last_delete_frees_all() {
    let mut rig = Rig::new();
    let gates = rig.call();
    assert_eq!(rig.answer("to-tag=c", &audio(CAROL, "")).gate(0), gates[0]);
    assert_eq!(rig.heard([ALICE, CAROL], gates), [true; 2]);
    assert_eq!(rig.speak(BOB, gates[1]), None);
    // A refusal from a callee that never answered.
    assert!(rig.delete("from-tag=a to-tag=d").get("warning").is_some());
    rig.delete("from-tag=a to-tag=c");
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
    rig.delete("from-tag=a to-tag=b");
    assert!(rig.is_empty());
}

#[test]
fn a_bye_from_the_winner_ends_the_call_and_one_from_a_loser_does_not() {
    let mut rig = Rig::new();
    let gates = rig.call();
    rig.answer("to-tag=c", &audio(CAROL, "")).sdp();
    rig.answer("to-tag=d", &audio("198.51.100.30:8000", ""))
        .sdp();
    rig.answer("", &audio(BOB, "")).sdp();
    rig.delete("from-tag=c");
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
    rig.delete("from-tag=b");
    assert!(rig.is_empty());
}

#[test]
fn early_dialogues_hold_the_largest_demand_and_the_final_answer_only_its_own() {
    let mut rig = Rig::new();
    let offer = audio(ALICE, "m=video 4002 RTP/AVP 34");
    let bobs = rig.offer("", &offer).gate(0);
    let bob = audio(BOB, "b=AS:30|m=video 0 RTP/AVP 34");
    let gates = [rig.answer("sip-code=183", &bob).gate(0), bobs];
    let carol = audio(CAROL, "b=AS:50|m=video 7002 RTP/AVP 34");
    let camera = rig.answer("to-tag=c sip-code=183", &carol).gate(1);
    assert_eq!(
        rig.speak("192.0.2.10:4002", camera),
        Some(at("198.51.100.20:7002"))
    );
    rig.answer("sip-code=180", &bob).sdp();
    assert_eq!((rig.rate(gates[0]), rig.pairs()), (50_000, 4));
    assert_eq!(rig.speak("192.0.2.10:4002", camera), None);

    rig.answer("sip-code=200", &bob).sdp();
    assert_eq!((rig.rate(gates[0]), rig.pairs()), (30_000, 2));
    let straggler = rig.answer("to-tag=c sip-code=200", &carol);
    assert!(straggler.text("warning").contains("media line 2") && straggler.gate(1).port() == 0);
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
    rig.delete("from-tag=a to-tag=c");
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
}

#[test]
fn a_final_response_without_sdp_picks_its_dialogue() {
    let mut rig = Rig::new();
    let gates = rig.exchange("sip-code=183", &audio(ALICE, ""), &audio(BOB, ""));
    rig.answer("to-tag=c sip-code=183", &audio(CAROL, "")).sdp();
    rig.ask("unblock media", "to-tag=b sip-code=200", None);
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
}

#[test]
fn each_via_branch_has_its_own_ports_and_end() {
    let mut rig = Rig::new();
    let trunk = "[2001:db8::10]:6000";
    let first = rig.exchange("via-branch=1", &audio(ALICE, ""), &audio(BOB, ""));
    let trunks = rig
        .offer("via-branch=2 address-family=IP6", &audio(ALICE, ""))
        .gate(0);
    let second = [
        rig.answer("via-branch=2 to-tag=t", &audio(trunk, ""))
            .gate(0),
        trunks,
    ];
    assert_eq!(rig.heard([ALICE, BOB], first), [true; 2]);
    assert_eq!(rig.heard([ALICE, trunk], second), [true; 2]);
    // Once for the CANCEL, once for the 487.
    for _ in 0..2 {
        assert_eq!(rig.delete("from-tag=a via-branch=1").text("result"), "ok");
        assert_eq!(rig.heard([ALICE, BOB], first), [false; 2]);
        assert_eq!(rig.heard([ALICE, trunk], second), [true; 2]);
    }
    rig.answer("via-branch=1", &audio(BOB, ""))
        .assert_error("no such");
    assert_eq!(
        rig.exchange(
            "to-tag=t via-branch=reinvite",
            &audio(ALICE, ""),
            &audio(trunk, "")
        ),
        second
    );
    rig.delete("from-tag=t via-branch=bye");
    assert!(rig.is_empty());
}

#[test]
fn branches_that_lose_end_by_themselves() {
    for (words, wait) in [("sip-code=200", 5000), ("", 0)] {
        let mut rig = Rig::new();
        rig.offer("via-branch=1", &audio(ALICE, "")).sdp();
        rig.offer("via-branch=2", &audio(ALICE, "")).sdp();
        rig.answer(&format!("via-branch=2 {words}"), &audio(BOB, ""))
            .sdp();
        rig.wait(wait);
        assert_eq!(rig.pairs(), if wait > 0 { 2 } else { 4 });
        rig.delete("from-tag=b");
        assert!(rig.is_empty());
    }
}

#[test]
fn a_serial_fork_may_try_another_realm() {
    let mut rig = Rig::new();
    rig.exchange("sip-code=183", &audio(ALICE, ""), &audio(BOB, ""));
    let neighbour = "192.0.2.11:4000";
    let neighbours = rig
        .offer("direction=access,access", &audio(ALICE, ""))
        .gate(0);
    let alices = rig.answer("to-tag=n", &audio(neighbour, "")).gate(0);
    assert_eq!(
        (
            rig.heard([ALICE, neighbour], [alices, neighbours]),
            rig.pairs()
        ),
        ([true; 2], 2)
    );
}

#[test]
fn a_second_pass_towards_another_realm_needs_its_own_via_branch() {
    let mut rig = Rig::new();
    let first = rig.offer("", &audio(ALICE, "")).gate(0);
    let again = audio(&first.to_string(), "");
    rig.offer("direction=core,access", &again)
        .assert_error("via-branch");
    assert_eq!(rig.pairs(), 2);
    let second = rig.offer("direction=core,access via-branch=2", &again);
    assert_eq!(rig.realm_of(second.gate(0).ip()), Some(0));
}
