//! TS 183 017 annex B, and the rates of TS 183 048 5.1.1.

use bgf_alg::service::{self, ACCESS, Bandwidths, CORE};
use bgf_sdp::Sdp;
use bgf_spdf::{FlowStatus, FlowUsage, MediaType, Reservation};

use crate::rig::*;

fn map(offerer: usize, offer: &str, answer: Option<&str>) -> Reservation {
    let parse = |text: &str| Sdp::parse(text.as_bytes()).unwrap();
    let bandwidths = Bandwidths::new(&bgf_spdf::settings::Settings::new(&[]));
    service::reservation(
        offerer,
        &parse(offer),
        answer.map(parse).as_ref(),
        &bandwidths,
    )
    .unwrap()
}

fn rules(reservation: &Reservation, flow: usize) -> Vec<String> {
    reservation.components[0].flows[flow]
        .rules
        .iter()
        .map(ToString::to_string)
        .collect()
}

#[test]
fn table_b1_takes_each_rate_from_its_receiver_and_rtcp_from_the_answer() {
    let (phone, far) = (
        audio(ALICE, "b=AS:30|b=RS:100|b=RR:200"),
        audio(BOB, "b=AS:40|b=RR:300"),
    );
    for (offerer, offer, answer, rr) in [(ACCESS, &phone, &far, 300), (CORE, &far, &phone, 200)] {
        let component = map(offerer, offer, Some(answer)).components.remove(0);
        assert_eq!(
            (component.number, component.media_type),
            (1, Some(MediaType::Audio))
        );
        assert_eq!(
            [
                component.uplink,
                component.downlink,
                component.rs,
                component.rr
            ],
            [40_000, 30_000, 100, rr].map(Some)
        );
    }
}

#[test]
fn tables_b1_and_b2_follow_the_direction() {
    use FlowStatus::*;
    let (up, down) = (
        "permit in 17 from any to 198.51.100.10 6000",
        "permit out 17 from any to 192.0.2.10 4000",
    );
    let open = "permit in 17 from any to any";
    for (offer, answer, status, described) in [
        ("", None, Enabled, vec![open, down]),
        ("a=sendonly", None, EnabledUplink, vec![open]),
        ("a=recvonly", None, EnabledDownlink, vec![down]),
        ("", Some(""), Enabled, vec![up, down]),
        ("", Some("a=recvonly"), EnabledUplink, vec![up]),
        ("", Some("a=sendonly"), EnabledDownlink, vec![down]),
        ("", Some("a=inactive"), Disabled, vec![up, down]),
        ("a=inactive", Some("a=sendrecv"), Disabled, vec![up, down]),
    ] {
        let answer = answer.map(|answer| audio(BOB, answer));
        let request = map(ACCESS, &audio(ALICE, offer), answer.as_deref());
        assert_eq!(request.components[0].status, Some(status));
        assert_eq!(rules(&request, 0), described);
        assert_eq!(
            rules(&request, 1)[1],
            "permit out 17 from any to 192.0.2.10 4001"
        );
        let usages: Vec<_> = request.components[0]
            .flows
            .iter()
            .map(|flow| (flow.number, flow.usage))
            .collect();
        assert_eq!(usages, [(1, None), (2, Some(FlowUsage::Rtcp))]);
    }
    assert_eq!(
        map(CORE, &audio(BOB, "a=sendonly"), None).components[0].status,
        Some(EnabledDownlink)
    );
    assert_eq!(
        map(ACCESS, &audio(ALICE, ""), Some(&audio("0.0.0.0:0", ""))).components[0].status,
        Some(Removed)
    );
}

#[test]
fn table_b3_groups_media_lines() {
    let media = "a=group:LS x y|a=group:SRF x z|a=group:SRF y|m=audio 4000 RTP/AVP 0|a=mid:x|m=video 4002 RTP/AVP 34|a=mid:y|m=text 4004 RTP/AVP 98|a=mid:z";
    let offer = description(at(ALICE).ip(), media);
    let groups = map(ACCESS, &offer, None).groups;
    let numbers: Vec<Vec<_>> = groups
        .iter()
        .map(|group| group.iter().map(|flows| flows.component).collect())
        .collect();
    assert_eq!(numbers, [vec![1, 3], vec![2]]);
    let mut rig = Rig::new();
    let gates = rig.exchange("", &offer, &audio(BOB, ""));
    assert_eq!(rig.heard([ALICE, BOB], gates), [true; 2]);
}

#[test]
fn the_rate_is_that_of_the_hungriest_codec_that_is_left() {
    let mut rig = Rig::with(|settings, _| settings.bandwidths.set("x-own", 20_000));
    let with = |end, formats: &str| {
        audio(end, "a=rtpmap:96 X-OWN/8000|a=rtpmap:97 x-other/8000")
            .replace("AVP 0", &format!("AVP {formats}"))
    };
    let bobs = rig.offer("", &with(ALICE, "18 0 96")).gate(0);
    // 50 packets of 40 bytes of headers and 32 of room.
    let headers = 28_800;
    assert_eq!(rig.rate(bobs), 64_000 + headers);
    for (formats, rate) in [
        ("18", 8000 + headers),
        ("96 18", 20_000 + headers),
        ("97", 128_000),
    ] {
        let alices = rig.answer("", &with(BOB, formats)).gate(0);
        assert_eq!([rig.rate(alices), rig.rate(bobs)], [rate; 2]);
    }
}

/// Sends for 20 seconds. `each` gives the sizes of the RTP payloads for every tick of 10 ms.
fn policed(media: &str, sender: &str, each: impl Fn(u16) -> Vec<usize>) -> usize {
    let mut rig = Rig::new();
    let sdp = |end: &str| {
        description(
            at(end).ip(),
            &media.replace("PORT", &at(end).port().to_string()),
        )
    };
    let family = if at(sender).is_ipv6() {
        "address-family=IP6"
    } else {
        ""
    };
    let gate = rig.exchange(family, &sdp(ALICE), &sdp(sender))[1];
    let mut lost = 0;
    for tick in 0..2000 {
        lost += each(tick)
            .into_iter()
            .filter(|&len| rig.send(at(sender), gate, &rtp(tick, len)).is_none())
            .count();
        rig.now += std::time::Duration::from_millis(10);
    }
    lost
}

#[test]
fn no_honest_call_is_policed_and_a_greedy_one_is() {
    let speech = "m=audio PORT RTP/SAVP 0 101|a=rtpmap:101 telephone-event/8000";
    let tag = 16;
    let every = |ticks: u16, sizes: Vec<usize>| {
        move |tick| {
            if tick % ticks == 0 {
                sizes.clone()
            } else {
                Vec::new()
            }
        }
    };
    for sender in [BOB, "[2001:db8::10]:6000"] {
        for more in ["", "b=AS:64", "b=AS:80", "a=ptime:30"] {
            assert_eq!(
                policed(
                    &format!("{speech}|{more}"),
                    sender,
                    every(2, vec![160 + tag, 4 + tag])
                ),
                0,
                "{more}"
            );
        }
        assert_eq!(
            policed(
                &format!("{speech}|a=ptime:10"),
                sender,
                every(1, vec![80 + tag])
            ),
            0
        );
        assert!(policed(speech, sender, every(1, vec![160])) > 150);
    }
    // 2.3 Mbit/s, with a key frame of 180 kB every two seconds.
    let video = |tick| {
        vec![
            1200;
            if tick % 200 == 0 {
                150
            } else {
                usize::from(tick % 3 == 0) * 5
            }
        ]
    };
    assert_eq!(
        policed("m=video PORT RTP/AVP 96|a=rtpmap:96 H264/90000", BOB, video),
        0
    );
    assert_eq!(
        policed("m=video PORT RTP/AVP 96|b=TIAS:2300000", BOB, video),
        0
    );
    assert!(policed("m=video PORT RTP/AVP 96|b=AS:1000", BOB, video) > 1500);
}
