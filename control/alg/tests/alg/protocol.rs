//! ng as Kamailio speaks it, and what is not ng at all.

use bgf_alg::limits::{MAX_FORKS, MAX_MESSAGE, MAX_QUEUED, UNFRAGMENTED};
use bgf_alg::ng::{Frame, frame};

use crate::rig::*;

#[test]
fn ping_is_answered_for_listed_sources_only() {
    let mut rig = Rig::new();
    let ping = b"0_1_2 d7:command4:pinge";
    for source in ["127.0.0.9:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
        assert_eq!(rig.raw(source, ping).unwrap().0, b"d6:result4:ponge");
    }
    assert_eq!(rig.raw("192.0.2.10:5060", ping), None);
    assert_eq!(rig.raw(PROXY, b"d7:command4:pinge"), None);
    assert_eq!(rig.alg.counts().ignored, 2);
}

#[test]
fn a_retransmission_gets_the_same_reply_and_a_shared_cookie_does_not() {
    let mut rig = Rig::new();
    let offer = |call| {
        encode(
            1,
            "offer",
            &format!("call-id={call} from-tag=a"),
            Some(&audio(ALICE, "")),
        )
    };
    let first = rig.raw(PROXY, &offer("c")).unwrap();
    assert_ne!(rig.raw(PROXY, &offer("d")).unwrap().gate(0), first.gate(0));
    let delete = encode(1, "delete", "call-id=c from-tag=a", None);
    let deleted = rig.raw(PROXY, &delete).unwrap();
    for _ in 0..4 {
        rig.wait(1000);
        assert_eq!(rig.raw(PROXY, &offer("c")).unwrap(), first);
        assert_eq!(rig.raw(PROXY, &delete).unwrap(), deleted);
        assert_eq!(rig.alg.counts().calls, 1);
    }
    assert_eq!(
        rig.raw("127.0.0.2:5060", &delete).unwrap().text("warning"),
        "Unknown call-id"
    );
    rig.wait(10_000);
    assert_ne!(rig.raw(PROXY, &delete).unwrap(), deleted);
}

#[test]
fn requests_of_one_call_wait_their_turn_within_a_bound() {
    let mut rig = Rig::new();
    let offer = encode(0, "offer", "call-id=c from-tag=a", Some(&audio(ALICE, "")));
    rig.submit(PROXY, &offer);
    rig.submit(PROXY, &offer);
    rig.submit(
        PROXY,
        &encode(
            1,
            "answer",
            "call-id=c from-tag=a to-tag=b",
            Some(&audio(BOB, "")),
        ),
    );
    for cookie in 2..=MAX_QUEUED as u32 + 1 {
        rig.submit(PROXY, &encode(cookie, "delete", "call-id=c", None));
    }
    rig.settle();
    let replies: Vec<_> = std::iter::from_fn(|| rig.alg.next_reply())
        .map(|(_, it)| String::from_utf8(it).unwrap())
        .collect();
    assert_eq!(replies.len(), MAX_QUEUED + 2);
    assert!(replies[0].contains("too many requests wait"));
    for (reply, (cookie, key)) in
        replies[1..]
            .iter()
            .zip([(0, "sdp"), (1, "sdp"), (2, "totals"), (3, "warning")])
    {
        assert!(
            reply.starts_with(&format!("{cookie} d6:result2:ok")) && reply.contains(key),
            "{reply}"
        );
    }
    assert!(rig.is_empty());
}

#[test]
fn a_full_gateway_says_so_in_the_words_that_move_kamailio_on() {
    for is_admission in [true, false] {
        let mut rig = Rig::with(|settings, policy| match is_admission {
            true => policy.afs[0].limits.calls = Some(1),
            false => settings.max_calls = 1,
        });
        rig.call();
        let offer = audio(ALICE, "");
        assert_eq!(
            rig.offer("call-id=d supports=load+limit,", &offer)
                .text("result"),
            "load limit"
        );
        assert_eq!(
            rig.offer("call-id=d", &offer).text("error-reason"),
            "Parallel session limit reached"
        );
        rig.delete("");
        assert!(rig.is_empty());
    }
}

#[test]
fn what_would_break_the_media_is_refused_by_name_and_the_call_stays() {
    let mut rig = Rig::new();
    let gates = rig.call();
    let moved = audio("192.0.2.11:4000", "");
    let changed = |old, new| moved.replace(old, new);
    for (words, sdp, cause) in [
        ("codec-transcode-PCMA", &moved, "transcoding"),
        ("codec-mask=PCMU", &moved, "transcoding"),
        ("ptime=30", &moved, "repacketizing"),
        ("T.38=decode,", &moved, "T.38"),
        ("transport-protocol=RTP/SAVP", &moved, "to \"RTP/SAVP\""),
        (
            "SDES=off,",
            &audio(ALICE, "a=crypto:1 x"),
            "SRTP termination",
        ),
        (
            "DTLS=off",
            &audio(ALICE, "a=fingerprint:sha-256 00"),
            "SRTP termination",
        ),
        ("ICE=force", &moved, "ICE termination"),
        ("ICE-lite=both", &moved, "ICE termination"),
        (
            "",
            &audio(ALICE, "m=message 2855 TCP/MSRP *"),
            "\"TCP/MSRP\", which is not UDP",
        ),
        ("", &changed("4000", "4000/2"), "several ports"),
        (
            "",
            &changed("c=IN IP4 192.0.2.11", "c=IN IP4 224.2.1.1/127"),
            "multicast",
        ),
        (
            "",
            &changed("c=IN IP4 192.0.2.11", "c=IN IP4 phone.example.com"),
            "host name",
        ),
        ("", &changed("4000", "x"), "SDP line 6"),
        ("", &String::new(), "v=0"),
        ("direction=access,moon", &moved, "no realm \"moon\""),
        ("direction=access,", &moved, "two realms"),
        ("received-from=IP4,nowhere", &moved, "IP address"),
        ("SIP-source-address", &moved, "received-from"),
        ("address-family=IPX", &moved, "IP4 or IP6"),
        ("TOS=high", &moved, "a number"),
        (&format!("label={}", "x".repeat(257)), &moved, "256 bytes"),
    ] {
        rig.offer(&format!("to-tag=b {words}"), sdp)
            .assert_error(cause);
        assert_eq!(
            (rig.heard([ALICE, BOB], gates), rig.pairs()),
            ([true; 2], 2),
            "{cause}"
        );
    }
    rig.answer("", &audio(CAROL, "m=video 7002 RTP/AVP 34"))
        .assert_error("the offer had 1");
    rig.ask("start recording", "", None)
        .assert_error("\"start recording\" is not supported");
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
}

#[test]
fn what_is_already_so_is_granted_and_the_unknown_is_warned_of() {
    let mut rig = Rig::new();
    let granted = rig.offer(
        "transport-protocol=RTP/AVP SDES-off DTLS=off ICE=remove",
        &audio(ALICE, ""),
    );
    assert!(granted.get("sdp").is_some() && granted.get("warning").is_none());
    let warned = rig.offer(
        "record-call=yes frobnicate replace=username,",
        &audio(ALICE, ""),
    );
    assert!(warned.get("sdp").is_some());
    assert_eq!(
        warned.text("warning"),
        r#"ignored: "record-call", "replace=username", "frobnicate""#
    );
    // A script gives `rtpengine_manage` the same flags for a BYE.
    assert_eq!(
        rig.delete("codec-transcode-PCMA ICE=force direction=x")
            .text("result"),
        "ok"
    );
    rig.delete("fatal").assert_error("Unknown call-id");
}

#[test]
fn a_malformed_request_gets_its_cause() {
    let mut rig = Rig::new();
    for (body, cause) in [
        ("", "ends too soon"),
        ("d7:command4:ping", "ends too soon"),
        ("d7:command99999999999:pinge", "ends too soon"),
        ("d1:xi99999999999999999999ee", "too large"),
        ("di1e1:xe", "not a string"),
        ("d7:command4:pingee", "more follows"),
        ("l4:pinge", "not a dictionary"),
        ("de", "no `command`"),
        ("d7:command5:offere", "no `call-id`"),
        ("d7:command5:offer7:call-id1:ce", "no `sdp`"),
        ("d7:command6:answer7:call-id1:ce", "no `to-tag`"),
        (
            "d7:command5:offer5:codecd9:transcodel4:PCMAeee",
            "transcoding",
        ),
        ("{\"command\":\"ping\"}", "JSON"),
        (&"l".repeat(60_000), "nested more than 16"),
        (&"x".repeat(10 * MAX_MESSAGE), "at most 65507 bytes"),
    ] {
        rig.raw(PROXY, format!("1 {body}").as_bytes())
            .unwrap()
            .assert_error(cause);
    }
    assert!(rig.is_empty());
}

#[test]
fn a_stream_is_framed_wherever_it_is_split() {
    let message = encode(1, "offer", "call-id=c", Some(&audio(ALICE, "")));
    assert!((0..message.len()).all(|len| frame(&message[..len]) == Frame::Incomplete));
    assert_eq!(frame(&message.repeat(2)), Frame::Whole(message.len()));
    assert_eq!([frame(b"1 x"), frame(&[b'x'; 200])], [Frame::Broken; 2]);
}

#[test]
fn a_report_has_the_totals_and_the_mos_that_kamailio_reads() {
    let mut rig = Rig::new();
    let bobs = rig.offer("label=alice", &audio(ALICE, "")).gate(0);
    let alices = rig.answer("", &audio(BOB, "")).gate(0);
    // Ten clean seconds, then ten that lose every tenth packet.
    for sequence in 1..=1000 {
        if sequence <= 500 || sequence % 10 != 5 {
            rig.send(at(ALICE), alices, &rtp(sequence, 160)).unwrap();
        }
        rig.wait(20);
    }
    rig.send(next(at(BOB)), next(bobs), RTCP).unwrap();
    rig.speak("192.0.2.66:1", alices);
    for report in [rig.ask("query", "", None), rig.delete("from-tag=a")] {
        let totals = |flow| {
            ["packets", "bytes", "errors"].map(|key| report.number(&format!("totals/{flow}/{key}")))
        };
        assert_eq!(
            [totals("RTP"), totals("RTCP")],
            [[950, 950 * 172, 1], [1, 8, 0]]
        );
        let mos = ["lowest", "average", "highest"]
            .map(|kind| report.number(&format!("SSRC/7/{kind} MOS/MOS")));
        // G.107: 10 % and 5 % of loss give R = 66.1 and 77.4.
        assert_eq!(mos, [34, 39, 44]);
        assert_eq!(
            report.number("SSRC/7/lowest MOS/reported at") - report.number("created"),
            20
        );
        assert_eq!(report.text("tags/a/label"), "alice");
        assert_eq!(report.number("tags/a/medias/0/streams/0/SSRC"), 7);
        assert_eq!(
            report.number("tags/b/medias/0/streams/1/local port"),
            i64::from(bobs.port() + 1)
        );
        assert_eq!(
            report.text("tags/b/medias/0/streams/0/endpoint/address"),
            "198.51.100.10"
        );
    }
    let statistics = rig.ask("statistics", "", None);
    assert_eq!(
        statistics.number("statistics/totalstatistics/relayedpackets"),
        951
    );
    assert_eq!(
        statistics.number("statistics/currentstatistics/sessionstotal"),
        0
    );
}

#[test]
fn large_requests_are_taken_and_reports_stay_under_the_mtu() {
    for lines in [1, 3, 8, 40] {
        let mut rig = Rig::new();
        let more: String = (1..lines)
            .map(|line| {
                format!(
                    "m=audio {} RTP/AVP 0|a=x:{}|",
                    5000 + 2 * line,
                    "y".repeat(1000)
                )
            })
            .collect();
        rig.offer("", &audio(ALICE, &more)).sdp();
        let unanswered = rig.ask("query", "", None);
        assert!(
            unanswered.get("tags").is_none()
                || unanswered.number("tags/a/medias/0/streams/0/local port") == 0
        );
        rig.answer("", &audio(BOB, &more)).sdp();
        let report = rig.delete("");
        assert!(report.0.len() < UNFRAGMENTED && report.get("totals/RTCP/errors").is_some());
    }
}

#[test]
fn the_list_is_limited() {
    let mut rig = Rig::with(|settings, _| settings.allow.push("192.0.2.0/24".parse().unwrap()));
    for call in 0..40 {
        rig.offer(&format!("call-id={call:060}"), &audio(ALICE, ""))
            .sdp();
    }
    let count = |reply: &Reply| reply.get("calls").unwrap().items().len();
    assert_eq!(
        [
            count(&rig.ask("list", "", None)),
            count(&rig.ask("list", "limit=100", None))
        ],
        [32, 40]
    );
    let remote = rig
        .raw("192.0.2.5:5060", &encode(1, "list", "", None))
        .unwrap();
    assert!(
        remote.0.len() < UNFRAGMENTED
            && count(&remote) == 20
            && remote.text("warning").contains("cut short")
    );
}

#[test]
fn a_calls_state_is_bounded() {
    let mut rig = Rig::new();
    let wide = audio("192.0.2.10:0", &"m=audio 0 RTP/AVP 0|".repeat(63));
    rig.offer("", &wide).sdp();
    let mut answers = (0..MAX_FORKS).map(|fork| rig.answer(&format!("to-tag={fork}"), &wide));
    answers
        .find(|reply| reply.get("sdp").is_none())
        .unwrap()
        .assert_error("outgrown");
    rig.delete("");
    assert!(rig.is_empty());
}

#[test]
fn forks_are_bounded() {
    let mut rig = Rig::new();
    let refused = audio("192.0.2.10:0", "");
    for fork in 0..MAX_FORKS {
        rig.offer(&format!("via-branch={fork}"), &refused).sdp();
        rig.answer(&format!("via-branch=0 to-tag={fork}"), &refused)
            .sdp();
    }
    rig.offer("via-branch=x", &refused)
        .assert_error("at most 64 branches");
    rig.answer("via-branch=0", &refused)
        .assert_error("at most 64 dialogues");
}
