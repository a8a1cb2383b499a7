//! The worked calls of TS 29.079 annex A, through chained ALGs.

use std::net::SocketAddr;

use bgf_alg::omr::{self, Policy};
use bgf_gateway::ia::RealmId;
use bgf_sdp::Sdp;

use crate::rig::*;

pub const UE_A: &str = "192.0.2.1:49170";
pub const UE_B: &str = "192.0.2.4:16511";
const XA: &str = "Xa.operatorX.net";
const XY: &str = "X-Y.operatorX.net";
const YB: &str = "Yb.operatorY.net";

const QOS: &str = "a=curr:qos local none|a=curr:qos remote none|a=des:qos mandatory local sendrecv|a=des:qos none remote sendrecv";

pub fn hop(realms: &[(&str, &str)], change: impl FnOnce(&mut Policy)) -> Rig {
    Rig::between(realms, |settings, _| {
        change(settings.omr.insert(Policy::default()))
    })
}

/// Where the SDP says to send, then each instance as `NUMBER REALM ADDRESS:PORT`.
pub fn route(sdp: &str) -> Vec<String> {
    let instances = omr::instances(&Sdp::parse(sdp.as_bytes()).unwrap(), 0);
    let named = instances.iter().map(|it| {
        format!(
            "{}{} {} {}",
            if it.is_secondary { "secondary " } else { "" },
            it.number,
            it.realm,
            it.target.media
        )
    });
    std::iter::once(gate(sdp, 0).to_string())
        .chain(named)
        .collect()
}

/// 5.6.3, written again from the text.
pub fn with_checksums(sdp: &str) -> String {
    let kept: String = sdp
        .split_inclusive('\n')
        .filter(|line| !line.contains("-cksum:"))
        .collect();
    let (session, media) = kept.split_at(kept.find("m=").unwrap());
    let sum = |lines: &str| -> u32 {
        let summed = lines
            .lines()
            .filter(|line| ["m=", "b=", "a="].contains(&&line[..2]));
        summed
            .flat_map(str::chars)
            .filter(|c| *c != ' ')
            .map(u32::from)
            .sum()
    };
    format!(
        "{kept}a=omr-m-cksum:{:X}\r\na=omr-s-cksum:{:X}\r\n",
        sum(media),
        sum(session)
    )
}

/// What each hop passes on.
pub fn offer_through(hops: &mut [Rig], words: &str, sdp: &str) -> Vec<String> {
    let mut sdp = sdp.to_owned();
    let pass = |hop: &mut Rig| {
        sdp = hop.offer(words, &sdp).sdp().into();
        assert!(
            !sdp.contains("-realm:") || sdp == with_checksums(&sdp),
            "{sdp}"
        );
        sdp.clone()
    };
    hops.iter_mut().map(pass).collect()
}

/// What each hop passes on, the last hop first.
pub fn answer_through(hops: &mut [Rig], words: &str, sdp: &str) -> Vec<String> {
    let mut sdp = sdp.to_owned();
    let pass = |hop: &mut Rig| {
        sdp = hop.answer(words, &sdp).sdp().into();
        sdp.clone()
    };
    hops.iter_mut().rev().map(pass).collect()
}

/// Carries an RTP packet from gateway to gateway. Gives the hops that it passed, and its end.
pub fn carry(hops: &mut [Rig], from: &str, mut to: SocketAddr) -> (Vec<usize>, SocketAddr) {
    let (mut from, mut passed) = (at(from), Vec::new());
    while let Some(place) = hops.iter().position(|hop| hop.realm_of(to.ip()).is_some()) {
        let packet = hops[place]
            .send(from, to, &rtp(1, 20))
            .unwrap_or_else(|| panic!("hop {place} drops {from} > {to}"));
        (from, to) = (packet.from, packet.to);
        passed.push(place);
    }
    (passed, to)
}

pub fn pairs(hops: &[Rig]) -> Vec<usize> {
    hops.iter().map(Rig::pairs).collect()
}

fn amr(end: &str) -> String {
    let codecs = "a=rtpmap:97 AMR|a=fmtp:97 mode-set=0,2,5,7; mode-change-period=2|a=rtpmap:96 telephone-event|a=maxptime:20";
    audio(end, &format!("{QOS}|{codecs}")).replace("AVP 0", "AVP 96 97")
}

fn p_cscf(realm: &str, address: &str) -> Rig {
    hop(&[(realm, address)], |_| {})
}

/// Its phones get no OMR attributes.
fn stripping_p_cscf(realm: &str, address: &str) -> Rig {
    hop(&[(realm, address)], |policy| {
        policy.strip = vec![RealmId(0)]
    })
}

/// P-CSCF-A, IBCF-1 to IBCF-4, and P-CSCF-B.
fn a3(ibcf_1: impl FnOnce(&mut Policy)) -> [Rig; 6] {
    [
        stripping_p_cscf(XA, "192.0.2.101/24"),
        hop(&[(XA, "192.0.2.102/24"), (XY, "13.24.1.1/24")], ibcf_1),
        hop(&[(XY, "13.24.1.2/24"), (YB, "190.1.15.2/24")], |_| {}),
        hop(&[(YB, "190.1.15.3/24"), (XY, "13.24.1.3/24")], |_| {}),
        hop(&[(XY, "13.24.1.4/24"), (XA, "192.0.2.104/24")], |_| {}),
        stripping_p_cscf(XA, "192.0.2.105/24"),
    ]
}

#[test]
fn a3_media_bypasses_every_alg() {
    let mut hops = a3(|_| {});
    let offers = offer_through(&mut hops, "", &amr(UE_A));
    let [second, third] = [1, 2].map(|hop| gate(&offers[hop], 0).to_string());
    assert!(second.starts_with("13.24.1.1:") && third.starts_with("190.1.15.2:"));
    let visited = [
        format!("1 {XA} {UE_A}"),
        format!("2 {XY} {second}"),
        format!("3 {YB} {third}"),
    ];
    let expected = |address: &str, count| [&[address.to_owned()], &visited[..count]].concat();
    assert_eq!(offers[0], amr(UE_A), "step 2");
    assert_eq!(route(&offers[1]), expected(&second, 2), "table A.3.2-3");
    assert!(
        offers[1].contains("a=visited-realm:1 Xa.operatorX.net IN IP4 192.0.2.1 49170\r\n")
            && offers[1].ends_with("a=omr-s-cksum:0\r\n")
    );
    assert_eq!(route(&offers[2]), expected(&third, 3), "table A.3.2-4");
    assert_eq!(offers[3], offers[1], "table A.3.2-6");
    assert_eq!(route(&offers[4]), expected(UE_A, 1), "table A.3.2-7");
    assert_eq!(offers[5], amr(UE_A), "table A.3.2-8");
    assert_eq!(pairs(&hops), [0, 2, 2, 0, 0, 0]);

    let answers = answer_through(&mut hops, "sip-code=183", &amr(UE_B));
    let instance = format!("1 {XA} {UE_B}");
    assert_eq!(answers[0], amr(UE_B), "step 10");
    assert_eq!(
        route(&answers[1]),
        ["0.0.0.0:16511", &instance],
        "table A.3.2-11"
    );
    assert_eq!(
        [&answers[2], &answers[3]],
        [&answers[1]; 2],
        "steps 12 to 14"
    );
    assert_eq!(route(&answers[4]), [UE_B, &instance], "step 15");
    assert_eq!(answers[5], amr(UE_B), "step 16");
    assert_eq!(
        pairs(&hops),
        [0, 2, 2, 0, 0, 0],
        "another fork may need them"
    );

    let update = amr(UE_A).replace("local none", "local sendrecv");
    assert!(
        offer_through(&mut hops, "to-tag=b", &update)
            .iter()
            .all(|sdp| *sdp == update),
        "steps 34 to 40"
    );
    assert!(
        answer_through(&mut hops, "", &amr(UE_B))
            .iter()
            .all(|sdp| *sdp == amr(UE_B)),
        "steps 42 to 48"
    );
    hops.iter_mut()
        .for_each(|hop| drop(hop.ask("unblock media", "sip-code=200", None)));
    assert_eq!(pairs(&hops), [0; 6]);
    assert_eq!(
        carry(&mut hops, UE_A, gate(&answers[5], 0)),
        (vec![], at(UE_B))
    );
    assert_eq!(
        carry(&mut hops, UE_B, gate(&offers[5], 0)),
        (vec![], at(UE_A))
    );
    for hop in &mut hops {
        hop.wait(7_200_000);
        assert!(hop.delete("from-tag=a").get("warning").is_none() && hop.is_empty());
    }
}

#[test]
fn a3_with_ibcf_1_anchored_carries_media_through_the_two_that_remain() {
    let mut hops = a3(|policy| policy.anchor = vec![RealmId(0)]);
    for (words, moved) in [("", UE_A), ("to-tag=b", "192.0.2.9:5000")] {
        let offers = offer_through(&mut hops, words, &amr(moved));
        assert!(!offers[1].contains(XA));
        let answers = answer_through(&mut hops, "", &amr(UE_B));
        assert_eq!(pairs(&hops), [0, 2, 0, 0, 2, 0]);
        assert_eq!(
            carry(&mut hops, moved, gate(&answers[5], 0)),
            (vec![1, 4], at(UE_B))
        );
        assert_eq!(
            carry(&mut hops, UE_B, gate(&offers[5], 0)),
            (vec![4, 1], at(moved))
        );
    }
}

/// What the transcoding IBCF-1 of A.4 and A.5 sends: `added` as well as the phone's `own` codec.
pub fn transcoders_offer(own: &str, added: &str, port: u16) -> String {
    let before = format!(
        "a=rtpmap:96 telephone-event|a=rtpmap:97 {own}|a=fmtp:97 mode-change-capability=2; max-red=220|{QOS}|a=ptime:20|a=maxptime:240"
    );
    let encapsulated = before.replace("a=", "a=omr-m-att:2 ");
    with_checksums(&description(
        at("192.0.2.5:1").ip(),
        &format!(
            "m=audio {port} RTP/AVP 96 97 98|{before}|a=rtpmap:98 {added}|b=AS:30|b=RS:0|b=RR:2000|\
             a=visited-realm:1 {XA} IN IP4 192.0.2.1 49170|a=visited-realm:2 {XA} IN IP4 192.0.2.5 {port}|\
             a=omr-codecs:2 audio RTP/AVP 96 97|{encapsulated}|a=omr-s-bw:2 AS:30|a=omr-s-bw:2 RS:0|a=omr-s-bw:2 RR:2000"
        ),
    ))
}

pub fn answer_with(format: u8) -> String {
    let codecs = format!(
        "a=rtpmap:96 telephone-event|a=rtpmap:{format} AMR/8000/1|b=AS:30|b=RS:0|b=RR:2000"
    );
    audio(UE_B, &codecs).replace("AVP 0", &format!("AVP 96 {format}"))
}

/// IBCF-2 to IBCF-4, and P-CSCF-B. Checks tables 4 to 8 of A.4.2 and of A.5.2.
fn after_the_transcoder(offer: &str) -> ([Rig; 4], SocketAddr) {
    let mut hops = [
        hop(&[(XA, "192.0.2.102/24"), (YB, "190.1.15.2/24")], |_| {}),
        hop(&[(YB, "190.1.15.3/24"), (XA, "192.0.2.103/24")], |_| {}),
        p_cscf(XA, "192.0.2.104/24"),
        stripping_p_cscf(XA, "192.0.2.105/24"),
    ];
    let offers = offer_through(&mut hops, "", offer);
    let third = gate(&offers[0], 0);
    assert_eq!(
        route(&offers[0])[1..],
        [&route(offer)[1..], &[format!("3 {YB} {third}")]].concat()
    );
    assert!(offers[0].contains("a=omr-codecs:2 audio RTP/AVP 96 97\r\n"));
    assert_eq!([&offers[1], &offers[2]], [offer; 2]);
    assert_eq!(offers[3], offer[..offer.find("a=visited-realm").unwrap()]);
    (hops, third)
}

#[test]
fn a4_the_hops_after_a_transcoder_that_reserves_late() {
    let (mut hops, third) =
        after_the_transcoder(&transcoders_offer("AMR-WB/16000/1", "AMR/8000/1", 49170));
    let check_answers = |hops: &mut [Rig], words| {
        let answers = answer_through(hops, words, &answer_with(98));
        assert_eq!([&answers[0], &answers[1]], [&answer_with(98); 2]);
        assert_eq!(
            route(&answers[2]),
            ["0.0.0.0:16511", &format!("2 {XA} {UE_B}")],
            "table A.4.2-24"
        );
        assert_eq!(gate(&answers[3], 0), at(UE_B), "tables A.4.2-14 and -26");
    };
    check_answers(&mut hops, "sip-code=183");

    let transcoder = "192.0.2.5:18435";
    let second = audio(
        transcoder,
        &format!("a=rtpmap:98 AMR/8000/1|a=visited-realm:2 {XA} IN IP4 192.0.2.5 18435"),
    );
    let second = with_checksums(
        &second
            .replace("AVP 0", "AVP 96 97 98")
            .replace("t=0 0", "b=AS:30\r\nt=0 0"),
    );
    let offers = offer_through(&mut hops, "to-tag=b", &second);
    assert_eq!(
        route(&offers[0]),
        [
            third.to_string(),
            format!("2 {XA} {transcoder}"),
            format!("3 {YB} {third}")
        ],
        "table A.4.2-16"
    );
    assert_eq!([&offers[1], &offers[2]], [&second; 2], "table A.4.2-18");
    assert_eq!(route(&offers[3]), [transcoder], "table A.4.2-20");
    check_answers(&mut hops, "");

    let update = audio(transcoder, "");
    assert!(
        offer_through(&mut hops, "to-tag=b", &update)
            .iter()
            .all(|sdp| *sdp == update)
    );
    answer_through(&mut hops, "sip-code=200", &answer_with(98));
    assert_eq!(pairs(&hops), [0; 4]);
}

#[test]
fn a5_a_second_offer_takes_the_transcoder_out() {
    let offer = transcoders_offer("AMR/8000/1", "AMR-WB/16000/1", 62111);
    let (mut hops, _) = after_the_transcoder(&offer);
    answer_through(&mut hops[3..], "sip-code=183", &answer_with(97));
    // 6.2.2: the proxy of IBCF-4 sends a PRACK with the offer that it had, now that AMR is chosen.
    let second = hops[2].offer("OMR-codec=AMR", &offer).sdp().to_owned();
    assert_eq!(
        route(&second),
        [UE_A.to_owned(), format!("1 {XA} {UE_A}")],
        "table A.5.2-11"
    );
    assert!(
        second
            .contains("b=AS:30\r\nb=RS:0\r\nb=RR:2000\r\nt=0 0\r\nm=audio 49170 RTP/AVP 96 97\r\n"),
        "{second}"
    );
    assert!(
        !second.contains("AMR-WB")
            && !second.contains("omr-m-att")
            && second == with_checksums(&second)
    );
    assert_eq!(
        route(hops[3].offer("to-tag=b", &second).sdp()),
        [UE_A],
        "table A.5.2-12"
    );

    let answers = answer_through(&mut hops, "sip-code=200", &answer_with(97));
    assert_eq!(
        route(&answers[1]),
        ["0.0.0.0:16511", &format!("1 {XA} {UE_B}")],
        "table A.5.2-15"
    );
    assert_eq!(
        [&answers[2], &answers[3]],
        [&answers[1]; 2],
        "steps 16 to 18"
    );
    assert_eq!(pairs(&hops), [0; 4]);
}

#[test]
fn a6_loopback_routeing_leaves_the_home_and_the_transit_network_out() {
    let (va, ha) = ("Va.operatorV.net", "Ha.operatorH.net");
    let [xa1, xa2, xa4] = [
        "Xa1.operatorX.net",
        "Xa2.operatorX.net",
        "Xa4.operatorX.net",
    ];
    let plain = |realms: [(&str, &str); 2]| hop(&realms, |_| {});
    let mut hops = [
        stripping_p_cscf(va, "192.0.2.101/24"),
        plain([(va, "192.0.2.102/24"), (xa1, "178.15.1.1/24")]),
        plain([(xa1, "178.15.1.2/24"), (xa2, "179.14.1.1/24")]),
        plain([(xa2, "179.14.1.2/24"), (ha, "190.1.15.1/24")]),
        plain([(ha, "190.1.15.2/24"), (xa4, "179.14.1.3/24")]),
        plain([(xa4, "179.14.1.4/24"), (xa2, "179.14.1.5/24")]),
        plain([(xa2, "179.14.1.6/24"), (va, "192.0.2.104/24")]),
    ];
    let offers = offer_through(&mut hops, "", &amr(UE_A));
    let mut visited = vec![format!("1 {va} {UE_A}")];
    for (place, realm, host) in [
        (1, xa1, "178.15.1.1"),
        (2, xa2, "179.14.1.1"),
        (3, ha, "190.1.15.1"),
        (4, xa4, "179.14.1.3"),
    ] {
        let own = format!("{host}:{}", gate(&offers[place], 0).port());
        visited.push(format!("{} {realm} {own}", place + 1));
        assert_eq!(
            route(&offers[place]),
            [&[own], &visited[..]].concat(),
            "tables A.6.2-3 to -7"
        );
    }
    assert_eq!(offers[5], offers[2], "table A.6.2-8");
    assert_eq!(route(&offers[6]), [UE_A, &visited[0]], "table A.6.2-9");

    let from_trf = format!(
        "{}a=visited-realm:1 {va} IN IP4 192.0.2.4 16511\r\n",
        amr(UE_B)
    );
    let answers = answer_through(&mut hops, "", &from_trf);
    assert_eq!(
        route(&answers[0]),
        ["0.0.0.0:16511", &format!("1 {va} {UE_B}")],
        "table A.6.2-13"
    );
    assert!(
        answers[1..5].iter().all(|sdp| *sdp == answers[0]),
        "table A.6.2-16"
    );
    assert_eq!(
        [&answers[5], &answers[6]],
        [&from_trf, &amr(UE_B)],
        "tables A.6.2-19 and -20"
    );
    assert_eq!(pairs(&hops), [0; 7]);
}
