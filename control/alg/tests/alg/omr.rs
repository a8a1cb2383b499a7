//! The procedures of TS 29.079 that its worked calls do not reach.

use bgf_alg::omr::{Policy, ua};
use bgf_alg::settings::Realm;
use bgf_gateway::ia::RealmId;
use bgf_sdp::{Sdp, Target};

use crate::annex_a::*;
use crate::rig::*;

const X: &str = "Xa.operatorX.net";

fn x_to_y(change: impl FnOnce(&mut Policy)) -> Rig {
    hop(
        &[
            (X, "192.0.2.101/24"),
            ("y", "198.51.100.101/24"),
            ("z", "203.0.113.101/24 2001:db8::101/64"),
        ],
        change,
    )
}

fn y_to_x() -> Rig {
    hop(&[("y", "198.51.100.102/24"), (X, "192.0.2.102/24")], |_| {})
}

/// The hops that media passes, which must be the same both ways.
fn call(hops: &mut [Rig], words: &str, callee: &str) -> Vec<usize> {
    let offer = offer_through(hops, words, &audio(UE_A, "")).pop().unwrap();
    let answer = answer_through(hops, "", &audio(callee, "")).pop().unwrap();
    let (mut back, end) = carry(hops, callee, gate(&offer, 0));
    back.reverse();
    assert_eq!(
        (carry(hops, UE_A, gate(&answer, 0)), end),
        ((back.clone(), at(callee)), at(UE_A))
    );
    let used: Vec<_> = (0..hops.len())
        .map(|place| 2 * usize::from(back.contains(&place)))
        .collect();
    assert_eq!(pairs(hops), used);
    back
}

fn parse(text: &str) -> Sdp {
    Sdp::parse(text.as_bytes()).unwrap()
}

fn text(sdp: &Sdp) -> String {
    String::from_utf8(sdp.to_bytes()).unwrap()
}

#[test]
fn attributes_that_a_hop_without_omr_has_outdated_are_dropped() {
    let offer = x_to_y(|_| {}).offer("", &audio(UE_A, "")).sdp().to_owned();
    let bypasses = |sdp: &str, checks_session| {
        let mut hop = hop(
            &[("y", "198.51.100.102/24"), (X, "192.0.2.102/24")],
            |policy| policy.checks_session = checks_session,
        );
        let forwarded = route(hop.offer("", sdp).sdp());
        assert!(
            forwarded[0] == UE_A || forwarded[1].starts_with("1 y 198.51.100."),
            "{forwarded:?}"
        );
        forwarded[0] == UE_A
    };
    let (rest, sums) = offer.split_at(offer.find("a=omr-m-cksum").unwrap());
    assert!(bypasses(&format!("{rest}{}", sums.to_lowercase()), true));
    let in_session = offer.replace("t=0 0\r\n", "t=0 0\r\na=tool:x\r\n");
    assert!(bypasses(&in_session, false));
    for spoilt in [
        in_session,
        offer.replace("AVP 0", "AVP 0 8"),
        offer.replace("c=IN IP4 198.51.100.101", "c=IN IP4 198.51.100.7"),
        rest.to_owned(),
        with_checksums(&offer.replace("visited-realm", "secondary-realm")),
        with_checksums(&format!("{offer}a=omr-m-bw:2 nonsense\r\n")),
        with_checksums(&format!(
            "{offer}{}",
            "a=secondary-realm:1 q IN IP4 192.0.2.9 9\r\n".repeat(64)
        )),
    ] {
        assert!(!bypasses(&spoilt, true), "{spoilt}");
    }
}

#[test]
fn a_hop_with_a_leg_in_an_earlier_realm_bypasses_with_its_own_resource() {
    for (third, connected) in [(X, vec![]), ("peering", vec![X.to_lowercase()])] {
        let realms = [
            ("y", "198.51.100.102/24"),
            ("z", "203.0.113.102/24"),
            (third, "192.0.2.102/24"),
        ];
        let last = Rig::between(&realms, |settings, _| {
            settings.omr = Some(Policy::default());
            settings.realms[2].connected = connected;
        });
        let mut hops = [x_to_y(|_| {}), last];
        offer_through(&mut hops, "", &audio(UE_A, ""));
        let answer = answer_through(&mut hops, "", &audio("203.0.113.9:6000", "")).remove(0);
        assert!(
            route(&answer)[1].starts_with(&format!("1 {third} 192.0.2.102:")),
            "{answer}"
        );
        assert_eq!(call(&mut hops, "", "203.0.113.9:6000"), [1]);
        assert_eq!(call(&mut hops, "to-tag=b", "203.0.113.8:6000"), [1]);
    }
}

#[test]
fn a_secondary_resource_serves_a_later_hop_and_the_others_are_released() {
    let offers_z = || x_to_y(|policy| policy.secondary = vec![RealmId(1), RealmId(2)]);
    let mut hops = [
        offers_z(),
        hop(
            &[("y", "198.51.100.102/24"), ("z", "203.0.113.102/24")],
            |_| {},
        ),
        hop(&[("z", "203.0.113.103/24")], |_| {}),
    ];
    let offers = offer_through(&mut hops, "", &audio(UE_A, ""));
    let first = route(&offers[0]);
    assert!(
        first.len() == 5
            && first[3].starts_with("secondary 2 z 203.0.113.101:")
            && first[4].starts_with("secondary 2 z [2001:db8::101]:"),
        "{first:?}"
    );
    assert_eq!(pairs(&hops), [6, 2, 0]);
    assert_eq!(call(&mut hops, "", "203.0.113.9:6000"), [0]);
    assert_eq!(call(&mut hops, "to-tag=b", "203.0.113.8:6000"), [0]);
    assert_eq!(call(&mut [offers_z()], "", BOB), [0]);
}

#[test]
fn each_fork_is_judged_by_itself() {
    let mut first = x_to_y(|_| {});
    let mut second = [y_to_x()];
    let offer = first.offer("", &audio(UE_A, ""));
    offer_through(&mut second, "", offer.sdp());
    let bypassing = answer_through(&mut second, "", &audio(UE_B, "")).remove(0);
    assert_eq!(first.answer("sip-code=183", &bypassing).gate(0), at(UE_B));
    let relayed = first
        .answer("to-tag=c sip-code=200", &audio(CAROL, ""))
        .gate(0);
    assert_eq!(
        first.heard([UE_A, CAROL], [relayed, offer.gate(0)]),
        [true; 2]
    );
}

#[test]
fn a_border_that_strips_is_not_bypassed_nor_believed() {
    let mut hops = [x_to_y(|policy| policy.strip = vec![RealmId(1)]), y_to_x()];
    assert!(!offer_through(&mut hops[..1], "", &audio(UE_A, ""))[0].contains("realm"));
    assert_eq!(call(&mut hops, "", UE_B), [0, 1]);
    let distrustful = hop(
        &[("y", "198.51.100.102/24"), (X, "192.0.2.102/24")],
        |policy| policy.strip = vec![RealmId(0)],
    );
    assert_eq!(call(&mut [x_to_y(|_| {}), distrustful], "", UE_B), [0, 1]);
}

#[test]
fn an_anchor_or_a_nat_keeps_the_gateway_in_the_path() {
    let mut anchored = hop(&[(X, "192.0.2.101/24")], |policy| {
        policy.anchor = vec![RealmId(0)]
    });
    assert_eq!(call(std::slice::from_mut(&mut anchored), "", UE_B), [0]);
    let claim = audio(
        "0.0.0.0:16511",
        &format!("a=visited-realm:1 {X} IN IP4 192.0.2.4 16511"),
    );
    assert!(!anchored.answer("", &claim).sdp().contains("192.0.2.4"));

    let mut hops = [x_to_y(|_| {}), y_to_x()];
    let offers = offer_through(
        &mut hops,
        "received-from=IP4,192.0.2.99",
        &audio("10.0.0.7:4000", ""),
    );
    assert!(
        route(&offers[1])
            .iter()
            .all(|place| !place.contains("10.0.0.7"))
    );
}

#[test]
fn codecs_are_restored_by_a_bypass_unless_policy_needs_them() {
    let offer =
        transcoders_offer("AMR/8000/1", "AMR-WB/16000/1", 62111).replace(&format!("2 {X}"), "2 y");
    let offer = with_checksums(&offer.replace("192.0.2.5", "198.51.100.5"));
    for offer in [
        &offer,
        &with_checksums(&offer.replace("codecs:2 audio ", "codecs:2 ")),
    ] {
        let restored = y_to_x().offer("", offer).sdp().to_owned();
        assert!(
            restored.contains("m=audio 49170 RTP/AVP 96 97\r\na=rtpmap:96 telephone-event\r\n")
                && !restored.contains("AMR-WB")
        );
    }
    let mut wideband = hop(
        &[("y", "198.51.100.102/24"), (X, "192.0.2.102/24")],
        |policy| policy.required_codecs = vec!["amr-wb".into()],
    );
    assert!(
        wideband
            .offer("", &offer)
            .sdp()
            .contains("RTP/AVP 96 97 98\r\n")
            && wideband.pairs() == 2
    );
}

#[test]
fn the_answers_codec_lets_a_relay_go_further_back() {
    let offer = transcoders_offer("AMR/8000/1", "AMR-WB/16000/1", 62111);
    for (codec, upstream) in [("AMR/", UE_A), ("AMR-WB/", "192.0.2.5:62111")] {
        let mut hop = x_to_y(|_| {});
        let bobs = hop.offer("", &offer).gate(0);
        let answer = hop.answer(
            "",
            &answer_with(97)
                .replace("AMR/", codec)
                .replace("192.0.2.4", "198.51.100.4"),
        );
        assert_eq!(hop.speak("198.51.100.4:16511", bobs), Some(at(upstream)));
        assert_eq!(
            answer.sdp().contains("a=visited-realm:1 "),
            upstream == UE_A
        );
    }
}

#[test]
fn each_line_takes_its_own_way_with_its_own_rtcp() {
    let mut hops = [x_to_y(|_| {}), y_to_x()];
    assert_eq!(call(&mut hops, "", UE_B), []);
    let with_video = |end| audio(end, "m=video 5002 RTP/AVP 34|a=rtcp:5009");
    let offer = offer_through_lines(&mut hops, &with_video(UE_A));
    let answer = answer_through(&mut hops, "", &with_video(UE_B))
        .pop()
        .unwrap();
    for (sdp, end) in [(offer, UE_A), (answer, UE_B)] {
        let video = parse(&sdp).media(1).target().unwrap();
        assert_eq!(
            (gate(&sdp, 0), video.media.ip(), video.rtcp.port()),
            (at(end), at(end).ip(), 5009),
            "{sdp}"
        );
    }
    assert_eq!(pairs(&hops), [0, 0]);
}

fn offer_through_lines(hops: &mut [Rig], sdp: &str) -> String {
    hops.iter_mut().fold(sdp.into(), |sdp: String, hop| {
        hop.offer("to-tag=b", &sdp).sdp().into()
    })
}

#[test]
fn an_unspecified_address_puts_the_choice_off() {
    let mut hops = [hop(
        &[(X, "192.0.2.101/24"), ("z", "2001:db8::101/64")],
        |_| {},
    )];
    assert!(
        offer_through(&mut hops, "", &audio("0.0.0.0:49170", ""))[0]
            .contains("c=IN IP6 invalid.invalid")
    );
    answer_through(&mut hops, "", &audio("[2001:db8::9]:6000", ""));
    assert_eq!(pairs(&hops), [0]);
    assert_eq!(call(&mut hops, "to-tag=b", "[2001:db8::9]:6000"), [0]);

    // An answer on hold still settles the path for the offers after it.
    let mut hops = [x_to_y(|_| {}), y_to_x()];
    offer_through(&mut hops, "", &audio(UE_A, ""));
    assert!(
        gate(
            &answer_through(&mut hops, "", &audio("0.0.0.0:16511", ""))[1],
            0
        )
        .ip()
        .is_unspecified()
    );
    assert_eq!(call(&mut hops, "to-tag=b", UE_B), []);
}

#[test]
fn two_uas_find_each_other_past_an_alg() {
    let target = |end| Target::new(at(end));
    let realm = |name: &str, connected: &str| Realm {
        name: name.into(),
        addresses: vec!["192.0.2.4/24".parse().unwrap()],
        connected: vec![connected.into()],
        ..Realm::default()
    };
    let secondary = "203.0.113.1:7000";
    let mut offer = parse(&audio(UE_A, ""));
    ua::offer(&mut offer, X, &[(0, "z", target(secondary))]);
    assert_eq!(text(&offer), with_checksums(&text(&offer)));
    assert_eq!(
        route(&text(&offer)),
        [
            UE_A.into(),
            format!("1 {X} {UE_A}"),
            format!("secondary 1 z {secondary}")
        ]
    );

    for (realms, codec, local) in [
        (vec![realm("y", ""), realm(X, "")], "PCMU", Some(UE_A)),
        (
            vec![realm("y", ""), realm("w", "z")],
            "PCMU",
            Some(secondary),
        ),
        (vec![realm("y", "")], "PCMU", None),
        (vec![realm("y", ""), realm(X, "")], "PCMA", None),
    ] {
        let mut alg = x_to_y(|_| {});
        let mut received = parse(alg.offer("", &text(&offer)).sdp());
        let shortcut = ua::choose(&mut received, 0, &realms, codec, true);
        assert_eq!(
            shortcut.as_ref().map(|it| it.instance.target.media),
            local.map(at)
        );
        let mut answer = parse(&audio(BOB, ""));
        if let Some(shortcut) = &shortcut {
            ua::answer(&mut answer, &received, 0, shortcut, target(UE_B));
        }
        let answered = alg.answer("", &text(&answer));
        let remote = if local.is_some() {
            at(UE_B)
        } else {
            answered.gate(0)
        };
        let path = ua::accept(&offer, &parse(answered.sdp()), 0).unwrap();
        assert_eq!(
            (path.local.media, path.remote.media),
            (at(local.unwrap_or(UE_A)), remote)
        );
        assert_eq!(alg.pairs(), if local.is_some() { 0 } else { 2 });
    }
    let mut tampered = parse(&text(&offer).replace("AVP 0", "AVP 0 8"));
    assert_eq!(
        ua::choose(&mut tampered, 0, &[realm("z", "")], "PCMU", true),
        None
    );
    assert_eq!(route(&text(&tampered)), [UE_A]);
}
