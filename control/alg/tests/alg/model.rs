//! Requests in any order, and damaged ones.

use bgf_alg::omr::Policy;
use bgf_gateway::ia::RealmId;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::annex_a::{transcoders_offer, with_checksums};
use crate::rig::*;

fn rig(has_omr: bool) -> Rig {
    let realms = [REALMS[0], REALMS[1], ("Xa.operatorX.net", "203.0.113.1/24")];
    let policy = Policy {
        secondary: vec![RealmId(1), RealmId(2)],
        ..Policy::default()
    };
    Rig::between(&realms, |settings, _| {
        settings.omr = has_omr.then_some(policy)
    })
}

fn any_sdp() -> impl Strategy<Value = String> {
    let ends = vec![
        ALICE,
        BOB,
        CAROL,
        "0.0.0.0:4000",
        "192.0.2.10:0",
        "[2001:db8::10]:6000",
        "[::]:6000",
    ];
    let more = vec![
        "",
        "a=sendonly|a=rtcp-mux",
        "m=video 5002 RTP/AVP 34|a=rtcp:5009",
        "m=image 5004 udptl t38|m=video 0 RTP/AVP 34",
        "a=visited-realm:1 access IN IP4 192.0.2.4 9",
        "a=secondary-realm:2 core IN IP6 2001:db8::4 9",
        "a=visited-realm:1 Xa.operatorX.net IN IP4 203.0.113.4 9|a=visited-realm:2 access IN IP4 192.0.2.10 4000",
    ];
    (select(ends), select(more)).prop_map(|(end, more)| with_checksums(&audio(end, more)))
}

fn any_request() -> impl Strategy<Value = (&'static str, String, String, u64)> {
    let command = select(vec![
        "offer",
        "offer",
        "answer",
        "answer",
        "answer",
        "delete",
        "query",
        "block media",
        "unblock media",
    ]);
    let tags = select(vec![
        "from-tag=a",
        "from-tag=a to-tag=b",
        "from-tag=a to-tag=b",
        "from-tag=a to-tag=c",
        "from-tag=b to-tag=a",
        "from-tag=b",
    ]);
    let words = vec![
        "",
        "",
        "via-branch=1",
        "via-branch=2",
        "sip-code=183",
        "sip-code=200",
        "direction=core,core",
        "address-family=IP6",
        "delete-delay=3",
        "received-from=IP4,192.0.2.99",
    ];
    let words = (tags, select(words.clone()), select(words))
        .prop_map(|(tags, one, other)| format!("{tags} {one} {other}"));
    (
        command,
        words,
        any_sdp(),
        select(vec![0, 0, 0, 200, 100_000]),
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), cases: 120, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_refusal_changes_nothing_and_nothing_is_held_for_ever(has_omr: bool, requests in prop::collection::vec(any_request(), 1..25)) {
        let mut rig = rig(has_omr);
        for (command, words, sdp, pause) in requests {
            let before = (rig.ask("query", "", None), rig.pairs());
            let reply = rig.ask(command, &words, Some(&sdp));
            if reply.text("result") != "ok" {
                // The SPDF has no limit here, so it must never be what refuses.
                let own = ["Unknown call-id", "no such tag", "has no IPv", "no `to-tag`", "the offer had", "was offered over"];
                prop_assert!(own.iter().any(|cause| reply.text("error-reason").contains(cause)), "{reply:?}");
                prop_assert_eq!((rig.ask("query", "", None), rig.pairs()), before);
            } else if !has_omr && reply.get("sdp").is_some() && reply.gate(0).port() != 0 {
                let gate = reply.gate(0);
                prop_assert!(gate.ip().is_unspecified() || rig.streams.contains_key(&gate), "{reply:?}");
            }
            rig.wait(pause);
        }
        rig.now += std::time::Duration::from_secs(86_400);
        rig.wait(1);
        prop_assert!(rig.is_empty());
    }

    #[test]
    fn a_damaged_request_is_answered_or_ignored(edits in prop::collection::vec((any::<prop::sample::Index>(), select(b"0129:eild \n=\xff".to_vec())), 1..5), in_sdp: bool) {
        let damage = |mut bytes: Vec<u8>| {
            for (place, byte) in &edits {
                *place.get_mut(&mut bytes) = *byte;
            }
            bytes
        };
        let mut sdp = transcoders_offer("AMR/8000", "AMR-WB/16000", 62111);
        if in_sdp {
            sdp = String::from_utf8_lossy(&damage(sdp.into())).into();
            if let Ok(mut parsed) = bgf_sdp::Sdp::parse(sdp.as_bytes()) {
                bgf_alg::omr::seal(&mut parsed);
                sdp = String::from_utf8_lossy(&parsed.to_bytes()).into();
            }
        }
        let message = encode(1, "offer", "call-id=c from-tag=a OMR-codec=AMR direction=core,Xa.operatorX.net", Some(&sdp));
        let mut rig = rig(true);
        match rig.raw(PROXY, &if in_sdp { message } else { damage(message) }) {
            Some(reply) if reply.text("result") == "ok" => prop_assert!(bgf_sdp::Sdp::parse(reply.get("sdp").unwrap().bytes().unwrap()).is_ok()),
            _ => prop_assert!(rig.is_empty()),
        }
    }
}
