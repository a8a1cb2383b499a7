//! The session set-up flows of TR 24.930 clause 5, as the offers and answers that a P-CSCF sees.

use std::net::SocketAddr;

use crate::rig::*;

const HOSTS: [&str; 2] = ["5555::aaa:bbb:ccc:ddd", "5555::eee:fff:aaa:bbb"];
const PORTS: [[u16; 2]; 2] = [[3400, 3456], [10_001, 6544]];
/// `b=AS:75` and `b=AS:25.4`.
const RATES: [u32; 2] = [75_000, 26_000];

/// What the offerer says, what the answerer says, and the status of the response with the answer.
/// The words: `none` or `met` for the local precondition, `conf` to ask for confirmation, `both`
/// for two video codecs, `avpf` for feedback on video and `avpf2` on audio too, `tcap` and `acfg`
/// for capability negotiation, `sendrecv`, `refused` for video with port 0, `audio` for no video.
type Exchange = (&'static str, &'static str, &'static str);

const FLOWS: &[(&str, &[Exchange])] = &[
    (
        "5.1.2.2",
        &[
            ("none both avpf", "none conf avpf", "183"),
            ("met avpf", "met avpf", ""),
        ],
    ),
    (
        "5.1.2.3",
        &[
            ("none both tcap", "none conf avpf2 acfg", "183"),
            ("met avpf2", "met avpf2", ""),
        ],
    ),
    (
        "5.1.2.4",
        &[("none both tcap", "none conf", "183"), ("met", "met", "")],
    ),
    (
        "5.1.3",
        &[("none both", "none conf", "183"), ("met", "met", "")],
    ),
    ("5.2.2", &[("none", "met conf", "183"), ("met", "met", "")]),
    (
        "5.2.3",
        &[("none", "met conf", "183"), ("met", "met sendrecv", "")],
    ),
    ("5.3.2", &[("met", "met", "200")]),
    ("5.3.3", &[("met", "met", "180"), ("met", "none", "")]),
    ("5.4.2", &[("none", "", "200")]),
    (
        "5.4.3",
        &[
            ("none both avpf", "none conf avpf refused", "183"),
            ("none", "none conf", ""),
            ("met", "met", ""),
        ],
    ),
    (
        "5.4.4",
        &[("none avpf", "avpf refused", "200"), ("", "", "200")],
    ),
    ("5.5.2", &[("", "", "200")]),
    ("5.6.2", &[("audio", "audio", "200")]),
    ("5.6.3", &[("met", "met", "180")]),
];

fn write(words: &str, host: &str, ports: [u16; 2]) -> String {
    let has = |word| words.split(' ').any(|own| own == word);
    let line = |condition: bool, lines: &'static str| if condition { lines } else { "" };
    let shared = [
        line(has("tcap"), "a=tcap:1 RTP/AVPF|a=pcfg:1 t=1"),
        line(has("acfg"), "a=acfg:1 t=1"),
        line(has("none"), "a=curr:qos local none"),
        line(has("met"), "a=curr:qos local sendrecv"),
        line(has("none") || has("met"), "a=curr:qos remote none|a=des:qos mandatory local sendrecv|a=des:qos none remote sendrecv"),
        line(has("conf"), "a=conf:qos remote sendrecv"),
        line(has("sendrecv"), "a=sendrecv"),
    ]
    .join("|");
    let video = format!(
        "m=video {} RTP/AVP{} 98{}|b=AS:75|{shared}|a=rtpmap:98 H263|a=fmtp:98 profile-level-id=0|{}",
        if has("refused") { 0 } else { ports[0] },
        line(has("avpf") || has("avpf2"), "F"),
        line(has("both"), " 99"),
        line(has("both"), "a=rtpmap:99 MP4V-ES"),
    );
    let audio = format!(
        "m=audio {} RTP/AVP{} 97 96|b=AS:25.4|{shared}|a=rtpmap:97 AMR|a=fmtp:97 mode-set=0,2,5,7; maxframes=2|a=rtpmap:96 telephone-event",
        ports[1],
        line(has("avpf2"), "F"),
    );
    description(
        host.parse().unwrap(),
        &if has("audio") {
            audio
        } else {
            format!("{video}|{audio}")
        },
    )
}

/// Checks that nothing but the address and the ports has changed. Gives our video and audio port.
fn passed_on(reply: &Reply, words: &str) -> [Option<SocketAddr>; 2] {
    let gates = match words {
        "audio" => [None, Some(reply.gate(0))],
        _ => [0, 1].map(|line| Some(reply.gate(line)).filter(|gate| gate.port() != 0)),
    };
    let host = gates[1].unwrap().ip().to_string();
    assert_eq!(
        reply.sdp(),
        write(
            words,
            &host,
            gates.map(|gate| gate.map_or(0, |gate| gate.port()))
        )
    );
    gates
}

#[test]
fn each_flow_has_its_gates_and_rates_at_each_step() {
    let realms = [
        ("access", "5555::aaa:0:0:1/80"),
        ("core", "5555::eee:0:0:1/80"),
    ];
    for (clause, exchanges) in FLOWS {
        for early_media in [true, false] {
            println!("{clause}, with early media {early_media}");
            let mut rig = Rig::between(&realms, |settings, _| {
                settings.early_media = [early_media; 2]
            });
            let (mut is_open, mut audio_gates) = (early_media, None);
            let end = |side: usize, line: usize| format!("[{}]:{}", HOSTS[side], PORTS[side][line]);
            let talk = |rig: &mut Rig, gates: [[Option<SocketAddr>; 2]; 2], is_open| {
                for (line, rate) in RATES.into_iter().enumerate() {
                    let (Some(first), Some(second)) = (gates[0][line], gates[1][line]) else {
                        continue;
                    };
                    assert_eq!(
                        rig.heard([&end(0, line), &end(1, line)], [first, second]),
                        [is_open; 2]
                    );
                    assert_eq!([rig.rate(first), rig.rate(second)], [rate; 2]);
                    assert!(
                        rig.send(next(at(&end(0, line))), next(first), RTCP)
                            .is_some()
                    );
                }
            };
            let mut gates = [[None; 2]; 2];
            for (step, &(offer, answer, status)) in exchanges.iter().enumerate() {
                let words = if step == 0 {
                    "replace=origin,"
                } else {
                    "replace=origin, to-tag=b"
                };
                gates[1] = passed_on(&rig.offer(words, &write(offer, HOSTS[0], PORTS[0])), offer);
                for (line, gate) in gates[1]
                    .into_iter()
                    .enumerate()
                    .filter_map(|(line, gate)| Some((line, gate?)))
                {
                    assert_eq!(
                        (rig.rate(gate), rig.speak(&end(1, line), gate).is_some()),
                        (RATES[line], is_open)
                    );
                }
                let words = if status.is_empty() {
                    String::new()
                } else {
                    format!("sip-code={status}")
                };
                gates[0] = passed_on(
                    &rig.answer(
                        &format!("replace=origin, {words}"),
                        &write(answer, HOSTS[1], PORTS[1]),
                    ),
                    answer,
                );
                is_open |= status == "200";
                talk(&mut rig, gates, is_open);
                if let (None, Some(offered)) = (gates[0][0], gates[1][0]) {
                    assert_eq!(rig.speak(&end(1, 0), offered), None);
                }
                assert_eq!(
                    *audio_gates.get_or_insert([gates[0][1], gates[1][1]]),
                    [gates[0][1], gates[1][1]]
                );
            }
            // The 200 to the INVITE, which in most flows has no SDP.
            rig.ask("unblock media", "sip-code=200", None);
            talk(&mut rig, gates, true);
            assert_eq!(rig.pairs(), if *clause == "5.6.2" { 2 } else { 4 });
            rig.delete("from-tag=a");
            assert!(rig.is_empty());
        }
    }
}
