//! What ends a call unasked, and what does not.

use bgf_gateway::ia::{Event, RealmId};
use bgf_spdf::settings::Aracf;
use bgf_spdf::{Cause, Lifetime};

use crate::rig::*;

const SECOND: u64 = 1000;

#[test]
fn an_offer_that_is_never_answered_times_out() {
    let mut rig = Rig::new();
    rig.offer("", &audio(ALICE, "")).sdp();
    rig.wait(189 * SECOND);
    assert_eq!(rig.pairs(), 2);
    rig.wait(SECOND);
    assert!(rig.is_empty() && rig.alg.counts().unanswered == 1);
    assert_eq!(rig.alg.deadline(), None);
    rig.answer("", &audio(BOB, ""))
        .assert_error("Unknown call-id");
}

#[test]
fn silence_ends_a_call_but_one_speaker_keeps_it_and_a_stranger_does_not() {
    let mut rig = Rig::new();
    let gates = rig.call();
    for _ in 0..20 {
        rig.wait(50 * SECOND);
        assert!(rig.speak(BOB, gates[1]).is_some());
    }
    for _ in 0..7 {
        assert!(!rig.is_empty());
        rig.speak("192.0.2.66:4000", gates[0]);
        rig.wait(10 * SECOND);
    }
    assert!(rig.is_empty() && rig.alg.counts().silent == 1);
    assert_eq!(rig.alg.counts().packets, 20);
}

#[test]
fn hold_has_the_longer_timer() {
    for held in [
        audio(ALICE, "a=sendonly"),
        audio(ALICE, "a=inactive"),
        audio("0.0.0.0:4000", ""),
    ] {
        let mut rig = Rig::new();
        rig.call();
        rig.exchange("to-tag=b", &held, &audio(BOB, "a=recvonly"));
        rig.wait(3599 * SECOND);
        assert_eq!(rig.pairs(), 2);
        rig.wait(SECOND);
        assert!(rig.is_empty() && rig.alg.counts().held == 1);
    }
}

#[test]
fn a_blocked_call_counts_as_held() {
    let mut rig = Rig::new();
    let gates = rig.call();
    rig.heard([ALICE, BOB], gates);
    rig.ask("block media", "", None);
    rig.wait(600 * SECOND);
    rig.ask("unblock media", "", None);
    rig.wait(30 * SECOND);
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
}

#[test]
fn a_reinvite_that_is_never_answered_is_taken_back() {
    let mut rig = Rig::new();
    let gates = rig.call();
    rig.offer(
        "to-tag=b",
        &audio("192.0.2.10:4100", "a=inactive|m=video 4002 RTP/AVP 34"),
    )
    .sdp();
    for _ in 0..19 {
        assert_eq!(
            (rig.speak(BOB, gates[1]), rig.pairs()),
            (Some(at("192.0.2.10:4100")), 4)
        );
        rig.wait(10 * SECOND);
    }
    assert_eq!(
        (rig.heard([ALICE, BOB], gates), rig.pairs()),
        ([true; 2], 2)
    );
}

#[test]
fn a_delete_can_be_delayed_and_a_new_offer_calls_it_off() {
    let mut rig = Rig::new();
    let gates = rig.call();
    rig.delete("from-tag=a delete+delay=5");
    rig.wait(4 * SECOND);
    rig.exchange("to-tag=b", &audio(ALICE, ""), &audio(BOB, ""));
    rig.wait(4 * SECOND);
    rig.delete("from-tag=a delete-delay=5");
    rig.wait(4999);
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
    rig.wait(1);
    assert!(rig.is_empty() && rig.alg.counts().deleted == 1);
}

#[test]
fn a_challenged_reinvite_does_not_cost_the_call() {
    for is_repeated in [true, false] {
        let mut rig = Rig::new();
        let gates = rig.call();
        rig.offer("to-tag=b", &audio(ALICE, "")).sdp();
        rig.delete("from-tag=a");
        assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
        if is_repeated {
            assert_eq!(
                rig.exchange("to-tag=b", &audio(ALICE, ""), &audio(BOB, "")),
                gates
            );
        }
        rig.wait(30 * SECOND);
        assert_eq!(rig.is_empty(), !is_repeated);
    }
}

#[test]
fn a_call_that_the_spdf_aborts_is_forgotten() {
    let mut rig = Rig::new();
    rig.call();
    rig.spdf.ia_event(Event::LinkDown(RealmId(1)), rig.now);
    assert_eq!(
        rig.offer("call-id=new supports=load+limit,", &audio(ALICE, ""))
            .text("result"),
        "load limit"
    );
    rig.wait(11 * SECOND);
    rig.wait(SECOND);
    assert!(rig.is_empty() && rig.alg.counts().aborted == 1);
}

#[test]
fn a_lifetime_from_an_outside_aracf_is_refreshed_until_it_refuses() {
    let mut rig = Rig::with(|_, spdf| spdf.afs[0].handling.aracf = Aracf::Remote);
    rig.aracf = Ok(Some(Lifetime {
        seconds: 8,
        grace_seconds: 0,
    }));
    let gates = rig.call();
    for _ in 0..10 {
        rig.wait(30 * SECOND);
        assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
    }
    rig.aracf = Err(Cause::InsufficientResources.because("no room"));
    rig.wait(10 * SECOND);
    assert!(rig.is_empty() && rig.alg.counts().aborted == 1);
}
