//! Offer and answer within one dialogue.

use std::collections::HashSet;

use crate::rig::*;

const ENDS: [&str; 2] = [ALICE, BOB];
/// An offer from the callee, and its answer.
const FROM_BOB: &str = "from-tag=b to-tag=a";

#[test]
fn a_plain_call_changes_only_addresses_and_ports_and_leaves_nothing() {
    let mut rig = Rig::new();
    let more = "a=rtpmap:0 PCMU/8000|a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:c2VjcmV0|a=x-odd";
    let offer = |address: &str| audio(address, more).replace("RTP/AVP", "RTP/SAVP");
    let offered = rig.offer("replace=origin,session-connection", &offer(ALICE));
    assert_eq!(offered.sdp(), offer(&offered.gate(0).to_string()));
    let answered = rig.answer("", &offer(BOB));
    let gates = [answered.gate(0), offered.gate(0)];
    assert_eq!(
        answered.sdp(),
        offer(&gates[0].to_string()).replacen("192.0.2.1", "198.51.100.10", 1)
    );
    assert_eq!(rig.heard(ENDS, gates), [true; 2]);
    let report = rig.send(next(at(ALICE)), next(gates[0]), RTCP).unwrap();
    assert_eq!((report.from, report.to), (next(gates[1]), next(at(BOB))));
    assert_eq!(rig.delete("from-tag=b").number("totals/RTP/packets"), 2);
    assert!(rig.is_empty());
    assert_eq!(rig.heard(ENDS, gates), [false; 2]);
}

#[test]
fn direction_comes_with_the_first_offer_only() {
    let mut rig = Rig::with(|_, policy| policy.realms[0].limits.uplink = Some(40_000));
    let [narrow, wide] = ["b=AS:30", "b=AS:50"];
    let callee = rig
        .offer("direction=core,access", &audio(BOB, narrow))
        .gate(0);
    let caller = rig.answer("", &audio(ALICE, wide)).gate(0);
    assert_eq!(rig.heard([BOB, ALICE], [caller, callee]), [true; 2]);
    // Uplink is what the access side sends, whoever calls.
    assert_eq!([rig.rate(callee), rig.rate(caller)], [30_000, 50_000]);
    assert_eq!(
        rig.exchange(FROM_BOB, &audio(ALICE, wide), &audio(BOB, narrow)),
        [callee, caller]
    );
    rig.offer("to-tag=b", &audio(BOB, wide))
        .assert_error("uplink");
}

#[test]
fn hold_from_either_side_closes_gates_and_keeps_the_ports() {
    for (offer, answer, heard) in [
        ("a=sendonly", "a=recvonly", [true, false]),
        ("a=recvonly", "a=sendonly", [false, true]),
        ("a=sendonly", "a=inactive", [false, false]),
        ("a=inactive", "a=sendrecv", [false, false]),
    ] {
        for (words, [first, second]) in [("to-tag=b", [0, 1]), (FROM_BOB, [1, 0])] {
            let mut rig = Rig::new();
            let all = rig.call();
            let (ends, gates) = ([ENDS[first], ENDS[second]], [all[first], all[second]]);
            assert_eq!(
                rig.exchange(words, &audio(ends[0], offer), &audio(ends[1], answer)),
                gates
            );
            assert_eq!(rig.heard(ends, gates), heard, "{offer} {answer}");
            assert!(rig.send(next(at(ends[1])), next(gates[1]), RTCP).is_some());
            assert_eq!(
                rig.exchange(words, &audio(ends[0], ""), &audio(ends[1], "")),
                gates
            );
            assert_eq!(rig.heard(ends, gates), [true; 2]);
        }
    }
}

#[test]
fn hold_by_the_unspecified_address_sends_nothing_there_and_is_passed_on() {
    let mut rig = Rig::new();
    let gates = rig.call();
    assert_eq!(rig.heard(ENDS, gates), [true; 2]);
    let held = rig.offer("to-tag=b", &audio("0.0.0.0:4000", "")).gate(0);
    assert_eq!(
        (held.ip().is_unspecified(), held.port()),
        (true, gates[1].port())
    );
    assert_eq!(rig.answer("", &audio(BOB, "")).gate(0), gates[0]);
    assert_eq!(rig.heard(ENDS, gates), [true, false]);
    assert_eq!(rig.speak("192.0.2.66:4000", gates[0]), None);
    rig.exchange(
        "to-tag=b",
        &audio("0.0.0.0:4000", ""),
        &audio("0.0.0.0:6000", ""),
    );
    assert_eq!(
        rig.exchange("to-tag=b", &audio(ALICE, ""), &audio(BOB, "")),
        gates
    );
    assert_eq!(rig.heard(ENDS, gates), [true; 2]);
}

#[test]
fn a_late_offer_comes_from_the_callee_and_either_tag_ends_the_call() {
    for hangs_up in ["from-tag=a", "from-tag=b"] {
        let mut rig = Rig::new();
        let alices = rig
            .offer(
                "from-tag=b to-tag=a direction=core,access sip-code=200",
                &audio(BOB, ""),
            )
            .gate(0);
        let bobs = rig.answer(FROM_BOB, &audio(ALICE, "")).gate(0);
        assert_eq!(rig.heard(ENDS, [alices, bobs]), [true; 2]);
        rig.delete(hangs_up);
        assert!(rig.is_empty());
    }
    let mut rig = Rig::new();
    rig.offer("from-tag=b to-tag=a direction=core,access", &audio(BOB, ""))
        .sdp();
    rig.delete("from-tag=a");
    assert!(rig.is_empty());
}

#[test]
fn streams_are_added_refused_and_removed() {
    let mut rig = Rig::new();
    let gates = rig.call();
    let with_video = |end, port: u16| audio(end, &format!("m=video {port} RTP/AVP 34"));
    let alices = rig.offer(FROM_BOB, &with_video(BOB, 6002)).gate(1);
    assert_eq!(rig.pairs(), 4);
    assert_eq!(
        rig.answer(FROM_BOB, &with_video(ALICE, 0)).gate(1).port(),
        0
    );
    assert_eq!(
        (rig.pairs(), rig.speak("192.0.2.10:4002", alices)),
        (2, None)
    );

    let bobs = rig.offer("to-tag=b", &with_video(ALICE, 4002)).gate(1);
    let video = [rig.answer("", &with_video(BOB, 6002)).gate(1), bobs];
    let cameras = ["192.0.2.10:4002", "198.51.100.10:6002"];
    assert_eq!(rig.heard(cameras, video), [true; 2]);
    rig.offer("to-tag=b", &with_video(ALICE, 0)).sdp();
    assert_eq!(
        rig.heard(cameras, video),
        [true; 2],
        "the re-INVITE may yet fail"
    );
    rig.answer("", &audio(BOB, "")).sdp();
    assert_eq!((rig.pairs(), rig.heard(ENDS, gates)), (2, [true; 2]));
    assert_eq!(rig.delete("from-tag=a").number("totals/RTP/packets"), 6);
}

#[test]
fn a_call_turns_to_t38_and_back() {
    let mut rig = Rig::new();
    let gates = rig.call();
    let fax = |end| {
        audio(end, "a=T38FaxUdpEC:t38UDPRedundancy")
            .replace("audio", "image")
            .replace("RTP/AVP 0", "udptl t38")
    };
    assert_eq!(
        rig.exchange(FROM_BOB, &fax(BOB), &fax(ALICE)),
        [gates[1], gates[0]]
    );
    // Its second byte would be an RTCP type, were this RTP.
    let page = [0, 200, 6, 192, 1, 128, 0, 0];
    assert_eq!(rig.send(at(ALICE), gates[0], &page).unwrap().payload, page);
    assert_eq!(rig.send(next(at(ALICE)), next(gates[0]), RTCP), None);
    assert_eq!(
        rig.exchange("to-tag=b", &audio(ALICE, ""), &audio(BOB, "")),
        gates
    );
    assert!(rig.send(next(at(ALICE)), next(gates[0]), RTCP).is_some());

    let gates = rig.exchange("call-id=fax", &fax(ALICE), &fax(BOB));
    assert_eq!(rig.send(at(BOB), gates[1], &page).unwrap().to, at(ALICE));
}

#[test]
fn rtcp_goes_where_a_rtcp_says_and_that_address_does_not_leak() {
    let mut rig = Rig::new();
    let offered = rig.offer("", &audio(ALICE, "a=rtcp:5555 IN IP4 192.0.2.77"));
    let bobs = offered.gate(0);
    assert!(offered.sdp().ends_with(&format!(
        "a=rtcp:{} IN IP4 198.51.100.1\r\n",
        bobs.port() + 1
    )));
    let alices = rig.answer("", &audio(BOB, "a=rtcp:6101")).gate(0);
    assert_eq!(
        rig.send(at("198.51.100.10:6101"), next(bobs), RTCP)
            .unwrap()
            .to,
        at("192.0.2.77:5555")
    );
    assert_eq!(
        rig.send(at("192.0.2.77:5555"), next(alices), RTCP)
            .unwrap()
            .to,
        at("198.51.100.10:6101")
    );
}

#[test]
fn rtcp_shares_the_port_only_if_both_agree() {
    for (words, answer, step) in [
        ("", "a=rtcp-mux", 0),
        ("", "", 1),
        ("rtcp-mux=demux,", "", 1),
    ] {
        let mut rig = Rig::new();
        let offered = rig.offer(words, &audio(ALICE, "a=rtcp-mux"));
        assert_eq!(offered.sdp().contains("a=rtcp-mux"), words.is_empty());
        let answered = rig.answer("", &audio(BOB, answer));
        assert!(!answered.sdp().contains("a=rtcp:"));
        let port = |end| if step == 0 { end } else { next(end) };
        let report = rig
            .send(port(at(BOB)), port(offered.gate(0)), RTCP)
            .unwrap();
        assert_eq!(
            (report.from, report.to),
            (port(answered.gate(0)), port(at(ALICE)))
        );
        assert_eq!(rig.delete("").number("totals/RTCP/packets"), 1);
    }
}

#[test]
fn between_families_each_leg_sees_only_its_own() {
    let mut rig = Rig::new();
    let trunk = "[2001:db8::10]:6000";
    let phone = audio(
        ALICE,
        "c=IN IP4 192.0.2.10|a=rtcp:4001 IN IP4 192.0.2.10|a=candidate:1 1 UDP 1 192.0.2.10 4000 typ host|m=video 0 RTP/AVP 34|c=IN IP4 192.0.2.10",
    );
    let offered = rig.offer("address+family=IP6", &phone);
    assert!(
        !offered.sdp().contains("IP4") && !offered.sdp().contains("192.0"),
        "{offered:?}"
    );
    rig.answer("", &audio(BOB, ""))
        .assert_error("offered over IPv6");
    let answered = rig.answer("", &audio(trunk, "a=rtcp:6001 IN IP6 2001:db8::10"));
    assert!(
        !answered.sdp().contains("IP6") && !answered.sdp().contains("2001:"),
        "{answered:?}"
    );
    let gates = [answered.gate(0), offered.gate(0)];
    assert_eq!(rig.heard([ALICE, trunk], gates), [true; 2]);
    assert_eq!(rig.rate(gates[1]) - rig.rate(gates[0]), 20 * 8 * 50);
    // No flag is needed again, nor for a realm that has only the other family.
    assert_eq!(
        rig.exchange("to-tag=b", &audio(ALICE, ""), &audio(trunk, "")),
        gates
    );
    assert!(
        rig.offer("call-id=in direction=core,access", &audio(trunk, ""))
            .gate(0)
            .is_ipv4()
    );
    rig.offer("call-id=v6", &audio(trunk, ""))
        .assert_error("realm access has no IPv6 address");
}

#[test]
fn ice_and_bundling_go_and_tos_marks_the_media() {
    let mut rig = Rig::new();
    let ice = "a=ice-ufrag:x|a=ice-pwd:y|a=candidate:1 1 UDP 1 192.0.2.10 4000 typ host|a=mid:0";
    let offer =
        audio(ALICE, ice).replace("t=0 0\r\n", "t=0 0\r\na=ice-lite\r\na=group:BUNDLE 0\r\n");
    let offered = rig.offer("ICE=remove TOS=184 replace=origin,", &offer);
    assert_eq!(
        offered.sdp(),
        audio(&offered.gate(0).to_string(), "a=mid:0")
    );
    let alices = rig.answer("", &audio(BOB, "")).gate(0);
    for (words, tos) in [("TOS=-1", 184), ("TOS=104", 104), ("", 0)] {
        rig.offer(&format!("to-tag=b {words}"), &offer).sdp();
        assert_eq!(rig.send(at(ALICE), alices, &rtp(1, 20)).unwrap().tos, tos);
    }
    let advertised = rig.offer("call-id=d media-address=203.0.113.5", &offer);
    assert_eq!(advertised.gate(0).ip().to_string(), "203.0.113.5");
}

#[test]
fn blocking_stops_the_call_or_one_party() {
    let mut rig = Rig::new();
    let bobs = rig.offer("label=alice", &audio(ALICE, "")).gate(0);
    let gates = [rig.answer("label=bob", &audio(BOB, "")).gate(0), bobs];
    for (command, words, heard) in [
        ("block media", "", [false, false]),
        ("unblock media", "", [true, true]),
        ("block media", "from-tag=b", [true, false]),
        ("block media", "label=alice", [false, false]),
        ("unblock media", "", [false, false]),
        ("unblock media", "label=bob", [false, true]),
        ("unblock media", "all", [true, true]),
    ] {
        assert_eq!(rig.ask(command, words, None).text("result"), "ok");
        assert_eq!(rig.heard(ENDS, gates), heard, "{command} {words}");
        rig.exchange("to-tag=b", &audio(ALICE, ""), &audio(BOB, ""));
        assert_eq!(
            rig.heard(ENDS, gates),
            heard,
            "a re-INVITE after {command} {words}"
        );
    }
    rig.ask("block media", "from-tag=x", None)
        .assert_error("no such tag");
}

#[test]
fn early_media_is_gated_by_policy_until_the_final_response() {
    for allowed in [[true, true], [true, false], [false, true], [false, false]] {
        for has_sdp in [true, false] {
            let mut rig = Rig::with(|settings, _| settings.early_media = allowed);
            let bobs = rig.offer("", &audio(ALICE, "")).gate(0);
            assert_eq!(rig.speak(BOB, bobs).is_some(), allowed[1]);
            let gates = [rig.answer("sip-code=183", &audio(BOB, "")).gate(0), bobs];
            // An UPDATE does not end the early state.
            rig.exchange("to-tag=b", &audio(ALICE, ""), &audio(BOB, ""));
            assert_eq!(rig.heard(ENDS, gates), allowed);
            match has_sdp {
                true => rig.answer("sip-code=200", &audio(BOB, "")),
                false => rig.ask("unblock media", "sip-code=200", None),
            };
            assert_eq!(rig.heard(ENDS, gates), [true; 2]);
        }
    }
}

#[test]
fn both_ends_may_be_behind_this_gateway_and_a_spiral_makes_no_loop() {
    let mut rig = Rig::new();
    let neighbour = "192.0.2.11:4000";
    let outward = rig.offer("call-id=out", &audio(ALICE, ""));
    let neighbours = rig.offer("call-id=in direction=core,access", outward.sdp());
    assert_eq!(
        rig.offer("call-id=in", neighbours.sdp()).sdp(),
        neighbours.sdp()
    );
    let inward = rig.answer("call-id=in", &audio(neighbour, ""));
    assert_eq!(rig.answer("call-id=in", inward.sdp()).sdp(), inward.sdp());
    let alices = rig.answer("call-id=out", inward.sdp()).gate(0);
    assert_eq!(
        rig.heard([ALICE, neighbour], [alices, neighbours.gate(0)]),
        [true; 2]
    );
}

#[test]
fn the_pool_wraps_round_and_runs_out_cleanly() {
    let mut rig = Rig::new();
    let offer = |rig: &mut Rig, call: u16, sdp: &str| {
        rig.offer(&format!("call-id={call} supports=load+limit,"), sdp)
    };
    let plain = audio(ALICE, "");
    let ports: Vec<_> = (1..PAIRS)
        .map(|call| offer(&mut rig, call, &plain).gate(0).port())
        .collect();
    assert_eq!(ports.iter().collect::<HashSet<_>>().len(), ports.len());
    assert!(
        ports
            .windows(2)
            .filter(|pair| pair[1] == pair[0] + 2)
            .count()
            < 10,
        "{ports:?}"
    );

    let two = audio(ALICE, "m=video 4002 RTP/AVP 34");
    assert_eq!(
        offer(&mut rig, 0, &two).text("error-reason"),
        "Ran out of ports"
    );
    assert_eq!(
        (rig.pairs(), rig.alg.counts().calls),
        (2 * ports.len(), ports.len() as u64)
    );
    rig.delete("call-id=7");
    let [rested, freed] = [100, 101].map(|call| offer(&mut rig, call, &plain).gate(0).port());
    assert!(!ports.contains(&rested) && freed == ports[6]);

    // A call that cannot grow stays as it was, and is not sent to another gateway.
    let gates = rig.exchange("call-id=1", &plain, &audio(BOB, ""));
    rig.offer("call-id=1 to-tag=b", &two.replace("4000", "4100"))
        .assert_error("no free IPv4 ports");
    assert_eq!(rig.speak(BOB, gates[1]), Some(at(ALICE)));
}
